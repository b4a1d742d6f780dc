"""Runs a command as if on an older processor, whose arithmetic rounds differently."""

import os
import platform
import sys

from numpy._core._multiarray_umath import __cpu_dispatch__


def older_processor():
    """The environment: numpy's baseline instructions alone, and a plain OpenBLAS kernel."""
    kernel = "Nehalem" if platform.machine().lower() in ("x86_64", "amd64") else "ARMV8"
    return os.environ | {
        "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
        "OPENBLAS_CORETYPE": kernel,
        "OPENBLAS_NUM_THREADS": "1",
    }


if __name__ == "__main__":
    os.execvpe(sys.argv[1], sys.argv[1:], older_processor())
