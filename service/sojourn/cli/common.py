"""What the commands share."""

from contextlib import closing
from typing import TYPE_CHECKING

from sojourn.settings import Settings

if TYPE_CHECKING:
    from sojourn.runs.service import Service


def open_service() -> "closing[Service]":
    from sojourn.runs.service import Service

    return closing(Service(Settings()))
