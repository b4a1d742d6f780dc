"""What the commands share."""

from contextlib import closing
from typing import TYPE_CHECKING

from sojourn.settings import Settings

if TYPE_CHECKING:
    from sojourn.runs.service import Service


def open_service(existing: bool = False) -> "closing[Service]":
    """`existing` is for commands to which a new, empty database would give a false assurance."""
    from sojourn.runs.service import Service

    service = Service(Settings())
    if existing:
        service.require_database()
    return closing(service)
