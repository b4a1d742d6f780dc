"""JSON documents: reading them within limits, and their canonical bytes and hashes."""

import hashlib
import json
import re
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, WithJsonSchema
from pydantic_core import from_json

from sojourn.errors import LimitExceededError, MalformedBodyError
from sojourn.limits import MOST_FIELDS, Limits

_CANONICAL = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False)
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}":'))
_DEPTH_CHANGE = np.zeros(256, dtype=np.int8)
_DEPTH_CHANGE[list(b"[{")] = 1
_DEPTH_CHANGE[list(b"]}")] = -1

_WIDEST_LINE = 100


Timestamp = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]


class Document(BaseModel):
    """What Sojourn stores or answers with. The docstring under a field is its description."""

    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True, frozen=True)


def read_json(body: bytes, limits: Limits) -> Any:
    """Parse a body. NaN and Infinity pass, so that validation can say which field holds them."""
    limits.check("max_body_bytes", len(body), "bytes")
    if body[:2] in (b"\xff\xfe", b"\xfe\xff"):  # as Windows PowerShell writes it
        try:
            body = body.decode("utf-16").encode()
        except ValueError:
            raise MalformedBodyError("the body is not JSON: its UTF-16 is damaged", "") from None
    if len(body) > MOST_FIELDS or body.count(b"[") + body.count(b"{") > limits.max_nesting:
        _check_structure(body, limits)
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        raise MalformedBodyError(f"the body is not JSON: {error}", "") from None


def _check_structure(body: bytes, limits: Limits) -> None:
    marks, depths = _structure(body)
    limits.check("max_nesting", depths.max(initial=0), "levels of nesting")
    if (widest := _most_fields(marks, depths)) > MOST_FIELDS:
        detail = f"an object has {widest:,} fields; the most is {MOST_FIELDS:,}"
        raise LimitExceededError(detail, "")


def _structure(body: bytes) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The brackets and colons that are not in text, and the depth after each."""
    plain = _ESCAPE.sub(b"", body) if b"\\" in body else body
    marks = np.frombuffer(plain.translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    quotes = marks == ord('"')
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    return marks, np.cumsum(_DEPTH_CHANGE.take(marks), dtype=np.int32)


def _most_fields(marks: NDArray[np.uint8], depths: NDArray[np.int32]) -> int:
    """In one object; or a bound, where that is within the limit."""
    colons = marks == ord(":")
    most = 0
    if (total := int(colons.sum())) <= MOST_FIELDS:
        return total
    for depth in range(1, depths.max() + 1):
        own = marks[(depths == depth) & (colons | (marks == ord("{")))]
        starts = np.flatnonzero(np.append(own, ord("{")) == ord("{"))
        most = max(most, int(np.diff(starts).max(initial=1)) - 1)
    return most


def canonical(document: Any) -> bytes:
    """One spelling for each document: sorted keys, no spaces, ASCII."""
    return _CANONICAL.encode(document).encode()


def digest(data: bytes) -> str:
    return "sha256:" + hashlib.sha256(data).hexdigest()


def digest_of(pieces: Iterable[bytes]) -> str:
    """That of the pieces joined together."""
    total = hashlib.sha256()
    for piece in pieces:
        total.update(piece)
    return "sha256:" + total.hexdigest()


def laid_out(value: Any, indent: str = "") -> str:
    """JSON for a person to read: on one line wherever it fits."""
    text = json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    if len(inner + text) <= _WIDEST_LINE or not isinstance(value, dict | list):
        return text
    if isinstance(value, list):
        items = [laid_out(item, inner) for item in value]
    else:
        items = [f"{laid_out(key)}: {laid_out(item, inner)}" for key, item in value.items()]
    return f"{text[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{text[-1]}"


def nested(dotted: str, value: Any) -> Any:
    """The document that holds nothing but this value, at a path such as `start.age`."""
    for name in reversed(dotted.split(".")):
        value = {name: value}
    return value
