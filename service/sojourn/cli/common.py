"""What the commands share."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from sojourn.errors import InvalidRequestError

if TYPE_CHECKING:
    from sojourn.runs.service import Service
    from sojourn.settings import Settings

PublicKey = Annotated[
    Path | None,
    typer.Option(exists=True, dir_okay=False, help="Require a signature that this key confirms."),
]


def settings() -> "Settings":
    from pydantic import ValidationError
    from pydantic_settings import SettingsError

    from sojourn.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        detail = f"SOJOURN_{str(first['loc'][0]).upper()}: {first['msg']}"
        raise InvalidRequestError(detail) from None
    except SettingsError:
        raise InvalidRequestError("SOJOURN_OIDC_ROLES: must be a JSON object") from None


def open_service(existing: bool = False, only_look: bool = False) -> "closing[Service]":
    """`existing` is for commands to which a new, empty database would give a false assurance."""
    from sojourn.runs.service import Service

    service = Service(settings())
    if existing or only_look:
        service.require_database()
    if only_look:
        service.only_look()
    return closing(service)


@contextmanager
def open_runs() -> "Iterator[Service]":
    """To read runs in, whichever release stored them, and changing nothing."""
    with open_service(only_look=True) as service:
        if service.can_show_runs():
            yield service
            return
        with TemporaryDirectory() as folder, closing(service.copied_to(Path(folder))) as copy:
            yield copy
