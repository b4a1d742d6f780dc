"""Reading a request's body, plain or compressed, within the limits."""

import asyncio
import zlib
from collections.abc import Iterator
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, Request
from starlette.requests import ClientDisconnect

from sojourn.api.common import JSON
from sojourn.api.compression import GZIP
from sojourn.documents import read_json
from sojourn.errors import BodyTooLargeError, MalformedBodyError, UnsupportedMediaError
from sojourn.parameters import builtin
from sojourn.parameters.kit.references import Context
from sojourn.parameters.kit.validation import M, validate
from sojourn.runs.service import Service

_WINDOWS = {"gzip": GZIP, "x-gzip": GZIP, "deflate": zlib.MAX_WBITS}
_UNPACKED_AT_ONCE = 2**20
_LARGEST_SMALL = 2**16  # bytes


class _Unpacker:
    def __init__(self, window: int):
        self._window = window
        self._stream = zlib.decompressobj(window)

    def pieces(self, packed: bytes) -> Iterator[bytes]:
        """A little at a time, since a kilobyte can hold a megabyte."""
        while packed:
            if self._stream.eof:  # gzip files may be joined end to end
                self._stream = zlib.decompressobj(self._window)
            yield self._stream.decompress(packed, _UNPACKED_AT_ONCE)
            packed = self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail

    def last(self) -> bytes:
        rest = self._stream.flush()
        if not self._stream.eof:
            raise zlib.error("it ends early")
        return rest


def _unpacker(request: Request) -> _Unpacker | None:
    encoding = request.headers.get("content-encoding", "").strip().lower()
    if encoding in ("", "identity"):
        return None
    if encoding not in _WINDOWS:
        raise UnsupportedMediaError("a body's Content-Encoding must be gzip or deflate, or absent")
    return _Unpacker(_WINDOWS[encoding])


async def read_body(request: Request, limit_name: str) -> bytes:
    """Stops reading as soon as the body, as sent or unpacked, passes the limit."""
    limit = getattr(request.app.state.service.settings, limit_name)
    unpacker = _unpacker(request)
    pieces = []
    sent = 0
    size = 0

    def require_within(count: int) -> None:
        if count > limit:
            detail = (
                f"the body is above the limit of {limit:,} bytes (SOJOURN_{limit_name.upper()})"
            )
            raise BodyTooLargeError(detail)

    def keep(piece: bytes) -> None:
        nonlocal size
        require_within(size := size + len(piece))
        request.state.hold(len(piece))
        pieces.append(piece)

    require_within(int(request.headers.get("content-length", "").lstrip("0") or 0))
    try:
        async for chunk in request.stream():
            require_within(sent := sent + len(chunk))
            for piece in unpacker.pieces(chunk) if unpacker else [chunk]:
                keep(piece)
                if unpacker:
                    await asyncio.sleep(0)
        keep(unpacker.last() if unpacker else b"")
    except ClientDisconnect:
        raise MalformedBodyError("the body ended early") from None
    except zlib.error as error:
        raise MalformedBodyError(f"the body cannot be unpacked: {error}") from None
    request.state.body_bytes = size
    return b"".join(pieces)


async def json_body(request: Request) -> bytes:
    media_type = request.headers.get("content-type", JSON).partition(";")[0].strip().lower()
    if media_type != JSON and not media_type.endswith("+json"):
        raise UnsupportedMediaError("send JSON, with the header 'Content-Type: application/json'")
    return await read_body(request, "max_body_bytes")


JsonBody = Annotated[bytes, Depends(json_body)]


async def form_texts(request: Request) -> dict[str, str]:
    """The fields of a page's small form."""
    body = await read_body(request, "max_body_bytes")
    if len(body) > _LARGEST_SMALL:
        raise BodyTooLargeError(f"the form is above the limit of {_LARGEST_SMALL:,} bytes")
    return dict(parse_qsl(body.decode(errors="replace")))


FormTexts = Annotated[dict[str, str], Depends(form_texts)]


def small_request(shape: type[M], body: bytes, service: Service) -> M:
    """One without references, which is checked in the server's own process."""
    limits = service.settings.model_copy(update={"max_body_bytes": _LARGEST_SMALL})
    return validate(shape, read_json(body, limits), Context(limits, builtin.resolve))
