"""Who is looking at a page, so that it offers only what they may do."""

from contextvars import ContextVar

from sojourn.runs.access import Caller

viewer: ContextVar[Caller | None] = ContextVar("viewer", default=None)
