"""Sojourn from Python: in this process, with no server and no database, or through a server."""

from sojourn.library.client import Client, Job
from sojourn.library.local import calculate, read
from sojourn.library.readings import Reading
from sojourn.library.results import Result

__all__ = ["Client", "Job", "Reading", "Result", "calculate", "read"]
