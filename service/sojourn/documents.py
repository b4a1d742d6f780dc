"""JSON documents: reading them within limits, and their canonical bytes and hashes."""

import hashlib
import json
import re
from typing import Any

import numpy as np
from pydantic_core import from_json

from sojourn.errors import MalformedBodyError
from sojourn.limits import Limits

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_CHANGE = np.zeros(256, dtype=np.int8)
_DEPTH_CHANGE[list(b"[{")] = 1
_DEPTH_CHANGE[list(b"]}")] = -1


def read_json(body: bytes, limits: Limits) -> Any:
    """Parse a body. NaN and Infinity pass, so that validation can say which field holds them."""
    limits.check("max_body_bytes", len(body), "bytes")
    limits.check("max_nesting", _nesting(body), "levels of nesting")
    try:
        return from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=True)
    except ValueError as error:
        raise MalformedBodyError(f"the body is not JSON: {error}", "") from None


def _nesting(body: bytes) -> int:
    marks = np.frombuffer(_ESCAPE.sub(b"", body).translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    in_text = np.logical_xor.accumulate(marks == ord('"'))
    return int(np.cumsum(_DEPTH_CHANGE[marks[~in_text]], dtype=np.int32).max(initial=0))


def canonical(document: Any) -> bytes:
    """One spelling for each document: sorted keys, no spaces, ASCII."""
    return json.dumps(document, sort_keys=True, separators=(",", ":")).encode()


def digest(data: bytes) -> str:
    return "sha256:" + hashlib.sha256(data).hexdigest()
