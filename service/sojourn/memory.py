"""How a process takes memory, and how much it may."""

import ctypes
import gc
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_GLIBC_OPTIONS = {
    -8: 1,  # M_ARENA_MAX: each thread would keep a heap that no other can reuse
    -3: 3 * 2**20,  # M_MMAP_THRESHOLD: larger arrays go back to the system when they are freed
    -1: 32 * 2**20,  # M_TRIM_THRESHOLD: this much is kept for the next request
}


def tune_heap() -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in _GLIBC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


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
