"""The `import` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sojourn.cli.common import open_service
from sojourn.cli.printing import print_warnings, say
from sojourn.errors import InvalidRequestError

if TYPE_CHECKING:
    from sojourn.limits import Limits


def import_file(
    file: Annotated[
        str, typer.Argument(help="The file, or soa:17 for a Society of Actuaries table.")
    ],
    name: Annotated[str, typer.Option(help="The parameter set to add a version to.")],
    fields: Annotated[
        list[str] | None,
        typer.Argument(help="The upload route's query fields, such as sex=male column=id:PTNUM."),
    ] = None,
    kind: Annotated[str | None, typer.Option("--type", help="What the file holds.")] = None,
    exposures: Annotated[
        Path | None, typer.Option(help="A file of exposures, where the first holds deaths.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Store nothing.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the answer as the API does.")
    ] = False,
) -> None:
    """Read a table from a file, and save it as a parameter set."""
    from sojourn.limits import UNLIMITED
    from sojourn.parameters import builtin
    from sojourn.parameters.kit.references import Context
    from sojourn.parameters.kit.validation import validate
    from sojourn.runs import access, uploads

    given: dict[str, object] = {"type": kind}
    pairs = [field.partition("=") for field in fields or ()]
    for key, _, value in pairs:
        repeated = key in uploads.REPEATED
        given[key] = [v for k, _, v in pairs if k == key] if repeated else value
    options = validate(uploads.ReadOptions, given, Context(UNLIMITED, builtin.resolve))
    with open_service() as service:
        if file.startswith("soa:") and file[4:].isdecimal():
            source = uploads.society_table(int(file[4:]))
        else:
            source = uploads.File(*_read(Path(file), service.settings))
        second = uploads.File(*_read(exposures, service.settings)) if exposures else None
        saved = uploads.upload(service, name, source, second, options, access.COMMAND_LINE, dry_run)
    if as_json:
        say(saved.model_dump_json())
        return
    outcome = "Nothing was stored" if dry_run else f"Saved as {name}@{saved.version}"
    say(f"Read {saved.rows:,} rows as {saved.type}. {outcome}.")
    for key, value in (saved.reading or {}).items():
        say(f"  {key}: {value}")
    print_warnings(saved.warnings)


def _read(path: Path, limits: "Limits") -> tuple[bytes, str]:
    try:
        limits.check("max_upload_bytes", path.stat().st_size, "bytes")
        return path.read_bytes(), "".join(filter(str.isprintable, path.name))
    except OSError as error:
        raise InvalidRequestError(f"{path} cannot be read: {error.strerror}") from None
