"""What passes between the server and its processes: pickles, each after its length."""

import pickle
import struct
from collections.abc import Callable
from typing import Any, BinaryIO, Literal, NamedTuple

from sojourn.runs.access import Caller
from sojourn.runs.service import Sight

LENGTH = struct.Struct("!Q")


class Task(NamedTuple):
    function: Callable[..., Any]
    """It takes a service, and then the arguments."""
    arguments: tuple[Any, ...]
    sight: Sight
    request_id: str | None
    root: str
    viewer: Caller | None = None
    in_a_hurry: bool = False
    """Whether it is in the quick lane."""


class Reply(NamedTuple):
    outcome: Literal["value", "error", "slow", "died"]
    value: Any
    """For a slow task, the seconds that it expects; for a death, the process's wait status."""
    spent: bool = False
    """Whether the process has grown so large that it had better be replaced."""


def framed(message: Any) -> list[bytes]:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return [LENGTH.pack(len(data)), data]


def read(file: BinaryIO) -> Any:
    """Raises EOFError once the other end has closed."""
    header = file.read(LENGTH.size)
    if len(header) < LENGTH.size:
        raise EOFError
    return pickle.loads(file.read(LENGTH.unpack(header)[0]))
