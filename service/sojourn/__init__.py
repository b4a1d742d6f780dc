"""The actuarial mathematics of ageing, disability and long-term care.

The names here are the whole public Python interface. Every module below is private.
"""

from sojourn.errors import CalculationFailedError, InvalidRequestError, SojournError
from sojourn.library import Client, Job, Reading, Result, calculate, read
from sojourn.version import __version__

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
