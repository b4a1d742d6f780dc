"""How a process takes memory, and how much it may."""

import ctypes
import gc
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_FOR_REQUESTS = 32 * 2**20
_MOST_KEPT = 256 * 2**20
_CAP_TO_KEPT = 16  # a worker keeps at most a sixteenth of its cap
_OBJECTS_BETWEEN_COLLECTIONS = 10_000  # more than a quick request holds at once
_KEPT_TO_LARGEST = 10  # an array above a tenth of what is kept has a mapping of its own
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def tune_heap(kept: int = _KEPT_FOR_REQUESTS) -> None:
    """So many freed bytes are kept for the next arrays, since fresh pages are slow to come by. An
    array that is large beside that goes back to the system as soon as it is freed."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)  # each thread would keep a heap that no other can reuse
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, kept // _KEPT_TO_LARGEST)
        _GLIBC.mallopt(_M_TRIM_THRESHOLD, kept)


def tune_heap_for_jobs(most_bytes: int) -> None:
    """A job makes and frees many columns of a million rows. What is kept counts towards the cap."""
    tune_heap(min(most_bytes // _CAP_TO_KEPT, _MOST_KEPT))


def trim_heap() -> None:
    """Give back what was kept."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)


def cap_memory(most_bytes: int) -> None:
    """Beyond this much data, an allocation fails. Only Linux holds a process to it."""
    if sys.platform == "linux":
        import resource

        # Printing a backtrace needs memory, so a library in Rust that has run out would hang.
        os.environ["RUST_BACKTRACE"] = "0"
        now, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if now == resource.RLIM_INFINITY or most_bytes < now:
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, hard))


@contextmanager
def making_many_objects() -> Iterator[None]:
    """Python would search all its objects for garbage several times while rows are made."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def spare_collections() -> None:
    """What has been loaded is never searched for garbage, and the rest is less often."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
