"""gzip for answers. ISA-L's is several times as fast as zlib's, which would slow a download."""

from typing import Any

from isal import isal_zlib
from starlette.datastructures import Headers
from starlette.middleware.gzip import DEFAULT_EXCLUDED_CONTENT_TYPES, GZipResponder
from starlette.types import ASGIApp, Receive, Scope, Send

from sojourn.runs.exports import MEDIA_TYPES

GZIP = 16 + isal_zlib.MAX_WBITS
_SMALLEST = 1_000  # bytes
_PACKED = (*DEFAULT_EXCLUDED_CONTENT_TYPES, MEDIA_TYPES["xlsx"], MEDIA_TYPES["parquet"])


class _Responder(GZipResponder):
    _fast: Any = None

    @property
    def compressor(self) -> Any:
        self._fast = self._fast or isal_zlib.compressobj(1, isal_zlib.DEFLATED, GZIP)
        return self._fast


class Compression:
    def __init__(self, app: ASGIApp):
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and _accepts_gzip(
            Headers(scope=scope).get("accept-encoding", "")
        ):
            await _Responder(self._app, _SMALLEST, exclude_content_types=_PACKED)(
                scope, receive, send
            )
        else:
            await self._app(scope, receive, send)


def _accepts_gzip(header: str) -> bool:
    for offer in header.lower().replace(" ", "").split(","):
        name, _, weight = offer.partition(";q=")
        if name == "gzip":
            return not weight or bool(weight.strip("0."))
    return False
