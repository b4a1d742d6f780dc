"""Doing one task, in whichever process or thread."""

import logging
from contextvars import ContextVar

from sojourn.api.pool.messages import Reply, Task
from sojourn.api.prefix import root
from sojourn.api.viewer import viewer
from sojourn.errors import OutOfMemoryError, SojournError
from sojourn.logs import request_id
from sojourn.runs.service import Service

_LOG = logging.getLogger(__name__)
_QUICK_SECONDS = 1.5

_in_a_hurry: ContextVar[bool] = ContextVar("in_a_hurry", default=False)


class _SlowError(Exception):
    pass


def expect(seconds: float) -> None:
    """Leave the quick lane, if this is too long for it."""
    if _in_a_hurry.get() and seconds > _QUICK_SECONDS:
        raise _SlowError(seconds)


def perform(service: Service, task: Task) -> Reply:
    request_id.set(task.request_id)
    root.set(task.root)
    viewer.set(task.viewer)
    _in_a_hurry.set(task.in_a_hurry)
    try:
        return Reply("value", task.function(service.within(task.sight), *task.arguments))
    except _SlowError as slow:
        return Reply("slow", slow.args[0])
    except SojournError as error:
        return Reply("error", error if task.sight.people else error.for_the_record())
    except BaseException as error:
        # A library in Rust panics where it cannot have memory.
        if isinstance(error, MemoryError) or type(error).__name__ == "PanicException":
            return Reply("error", OutOfMemoryError(), spent=True)
        _LOG.exception("a request failed")
        return Reply("error", SojournError("the request met a fault in Sojourn itself"), spent=True)
