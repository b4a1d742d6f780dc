"""The commands that retire old runs into files."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from sojourn.cli.common import PublicKey, open_service, settings
from sojourn.cli.printing import say

app = typer.Typer(no_args_is_help=True, help="Move old runs into files that verify and replay.")

File = Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="An archive.")]


@app.command()
def create(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="A new file.")],
    before: Annotated[datetime, typer.Option(help="Take the runs made before this, in UTC.")],
    kind: Annotated[list[str] | None, typer.Option(help="Only this calculation's.")] = None,
) -> None:
    """Copy finished runs, with all that they used. The database is not changed."""
    from sojourn.runs import archives

    with open_service(only_look=True) as service:
        count = archives.create(service, file, before, kind or ())
    say(f"Wrote {count:,} runs to {file}.")
    if count == archives.MOST_RUNS:
        say("That is as many as one file takes: prune them, and make another.")


@app.command()
def verify(file: File, public_key: PublicKey = None) -> None:
    """Check every record and content against its hash, with no database."""
    from sojourn.runs import archives

    with archives.opened(file) as archive:
        count = archive.verify(public_key.read_bytes() if public_key else None)
    say(f"The archive is whole{', and signed with that key' * bool(public_key)}: {count:,} runs.")


@app.command()
def replay(
    file: File, run: Annotated[str | None, typer.Argument(help="Default: every run.")] = None
) -> None:
    """Compute runs again, with no database. Exits with 1 if any differs."""
    from sojourn.errors import ConflictError, InvalidRequestError
    from sojourn.runs import archives, bundles

    limits, failures = settings(), 0
    with archives.opened(file) as archive:
        for record in [archive.find(run)] if run else archive.records():
            try:
                verdict = bundles.replay(archive.bundle(record), limits)
            except (ConflictError, InvalidRequestError) as error:
                say(f"{record.id} was not replayed: {error.detail}")
                # One that was cancelled, or whose rows were erased, has nothing to reproduce.
                failures += bool(run) or isinstance(error, InvalidRequestError)
                continue
            say(f"{record.id} {'is reproduced' if verdict.reproduced else verdict.detail}")
            failures += not verdict.reproduced
    raise typer.Exit(bool(failures))


@app.command()
def extract(
    file: File,
    run: Annotated[str, typer.Argument(help="The run's id.")],
    bundle: Annotated[Path, typer.Argument(dir_okay=False, help="A new file.")],
) -> None:
    """Write one run's bundle."""
    from sojourn.runs import archives

    archives.extract(file, run, bundle)
    say(f"Wrote {bundle}.")


@app.command()
def prune(
    file: File,
    kept_at: Annotated[
        str | None,
        typer.Option(help="Where a pruned run says that it is. Default: the file's name."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count.")] = False,
) -> None:
    """Verify an archive, and remove its runs from the database."""
    from sojourn.runs import archives
    from sojourn.runs.access import COMMAND_LINE

    with open_service(existing=True, only_look=dry_run) as service:
        done = archives.prune(service, file, kept_at or file.name, COMMAND_LINE, dry_run)
    say(
        f"{'Would prune' if dry_run else 'Pruned'} {done.removed:,} runs. Kept, since other runs "
        f"use them: {done.kept:,}. Gone already: {done.gone_already:,}."
    )
