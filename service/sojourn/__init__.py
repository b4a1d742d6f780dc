"""The actuarial mathematics of ageing, disability and long-term care.

The names here are the whole public Python interface. Every module below is private. Each name is
loaded when it is first used, so that a client or a command does not wait for the calculations.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sojourn.version import __version__

if TYPE_CHECKING:
    from sojourn.errors import CalculationFailedError, InvalidRequestError, SojournError
    from sojourn.library.client import Client, Job
    from sojourn.library.local import calculate, read
    from sojourn.library.readings import Reading
    from sojourn.library.results import Result

__all__ = [
    "CalculationFailedError",
    "Client",
    "InvalidRequestError",
    "Job",
    "Reading",
    "Result",
    "SojournError",
    "__version__",
    "calculate",
    "read",
]

_HOMES = {
    **dict.fromkeys(("CalculationFailedError", "InvalidRequestError", "SojournError"), "errors"),
    **dict.fromkeys(("Client", "Job"), "library.client"),
    **dict.fromkeys(("calculate", "read"), "library.local"),
    "Reading": "library.readings",
    "Result": "library.results",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # a checker would otherwise let any name pass

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
        return getattr(import_module(f"sojourn.{_HOMES[name]}"), name)
