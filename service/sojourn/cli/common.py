"""What the commands share."""

from contextlib import closing
from typing import TYPE_CHECKING

from sojourn.errors import InvalidRequestError

if TYPE_CHECKING:
    from sojourn.runs.service import Service
    from sojourn.settings import Settings


def settings() -> "Settings":
    from pydantic import ValidationError

    from sojourn.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        detail = f"SOJOURN_{str(first['loc'][0]).upper()}: {first['msg']}"
        raise InvalidRequestError(detail) from None


def open_service(existing: bool = False, only_look: bool = False) -> "closing[Service]":
    """`existing` is for commands to which a new, empty database would give a false assurance."""
    from sojourn.runs.service import Service

    service = Service(settings())
    if existing or only_look:
        service.require_database()
    if only_look:
        service.only_look()
    return closing(service)
