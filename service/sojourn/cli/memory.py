"""How a long-running process takes memory, so that it gives back what a large file needed."""

import ctypes
import platform

_GLIBC_OPTIONS = {
    -8: 1,  # M_ARENA_MAX: each thread would keep a heap that no other can reuse
    -3: 3 * 2**20,  # M_MMAP_THRESHOLD: larger arrays go back to the system when they are freed
    -1: 32 * 2**20,  # M_TRIM_THRESHOLD: this much is kept for the next request
}


def tune_heap() -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in _GLIBC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)
