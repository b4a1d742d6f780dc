"""The commands that find, show, compare and export stored runs."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sojourn.cli.common import open_runs
from sojourn.cli.printing import say
from sojourn.errors import InvalidRequestError, NotFoundError

if TYPE_CHECKING:
    from sojourn.runs.service import Service
    from sojourn.runs.views import RunRecord

app = typer.Typer(no_args_is_help=True, help="List, show, compare and export stored runs.")


RunId = Annotated[str, typer.Argument(help="A run's id, or `latest`.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the answer as the API does.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", dir_okay=False, help="The file to write.")
]


def _found(service: "Service", run: str) -> "RunRecord":
    from sojourn.runs import views

    if run == "latest":
        newest = views.search(service, views.RunFilter(), None, 1)
        if not newest:
            raise NotFoundError("no run has been stored yet")
        run = newest[0].id
    return views.find(service, run)


@app.command("list")
def list_runs(
    kind: Annotated[str | None, typer.Option(help="The calculation.")] = None,
    q: Annotated[str | None, typer.Option("--q", "-q", help="A part of the label.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(help="A bound on a figure, such as 'premium>3000'.")
    ] = None,
    sort: Annotated[
        str | None, typer.Option(help="A figure; with - in front, the largest first.")
    ] = None,
    tag: Annotated[list[str] | None, typer.Option(help="name, or name:value.")] = None,
    status: Annotated[str | None, typer.Option(help="Such as succeeded.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="The most runs.")] = 20,
    as_json: AsJson = False,
) -> None:
    """List runs with their headline figures, newest first."""
    from pydantic_core import to_json

    from sojourn.cli.showing import print_runs
    from sojourn.runs import headlines, views

    bounds = [headlines.bound_of(condition) for condition in where or ()]
    wanted = views.RunFilter(
        kind=kind, status=status, tags=tag or (), label_part=q, bounds=bounds, sort=sort
    )
    with open_runs() as service:
        found = views.search(service, wanted, None, limit)
    if as_json:
        print(to_json(found).decode())
        return
    print_runs(found, [(sort or "").removeprefix("-"), *(bound.name for bound in bounds)])


@app.command()
def show(
    run: RunId,
    table: Annotated[str | None, typer.Option(help="Print the whole of this table.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print a run's answer."""
    from sojourn.cli.showing import print_run
    from sojourn.runs import views
    from sojourn.runs.submit import Run

    with open_runs() as service:
        record = _found(service, run)
        if as_json:
            print(views.as_json(service, Run(record), with_request=True).decode())
            return
        say(f"{record.label or record.kind}: run {record.id} ({record.status})", "dim")
        print_run(service, record, table)


@app.command()
def compare(run: RunId, other: RunId, as_json: AsJson = False) -> None:
    """Print what differs between two runs of one calculation."""
    from sojourn.cli.showing import print_comparison

    with open_runs() as service:
        print_comparison(service, [_found(service, run), _found(service, other)], as_json)


@app.command()
def export(
    run: RunId,
    table: Annotated[str, typer.Argument(help="The table's name.")],
    output: Output = None,
    form: Annotated[
        Literal["csv", "json", "xlsx", "parquet"] | None,
        typer.Option("--format", help="Default: as the file's name ends, or csv."),
    ] = None,
    where: Annotated[list[str] | None, typer.Option(help="Such as 'age>=80'.")] = None,
    columns: Annotated[list[str] | None, typer.Option(help="Such as age,years.")] = None,
) -> None:
    """Write one of a run's tables with every digit, to a file or to standard output."""
    from sojourn.runs import exports

    ending = output.suffix.lower().removeprefix(".") if output else ""
    chosen = form or next((known for known in exports.MEDIA_TYPES if known == ending), "csv")
    if not form:
        _require_ending(output, *exports.MEDIA_TYPES, "txt")
    with open_runs() as service:
        record = _found(service, run)
        chunks = exports.export(service, record, table, chosen, where or (), columns or ())
        if output:
            _write(output, chunks)
        else:
            sys.stdout.buffer.writelines(chunks)


@app.command()
def report(run: RunId, output: Output = None) -> None:
    """Write a run's report, as one HTML file."""
    from sojourn.runs import views
    from sojourn.web import render, report

    _require_ending(output, "html", "htm")
    with open_runs() as service:
        record = _found(service, run)
        page = render.html("report", report.describe(service, record), root="", viewer=None)
    _write(output or Path(f"{views.file_name(record)}.html"), [page])


@app.command()
def workbook(run: RunId, output: Output = None) -> None:
    """Write a run's Excel workbook."""
    from sojourn.runs import views, workbook

    _require_ending(output, "xlsx")
    with open_runs() as service:
        record = _found(service, run)
        data = workbook.write(service, record)
    _write(output or Path(f"{views.file_name(record)}.xlsx"), [data])


def _require_ending(path: Path | None, *endings: str) -> None:
    if path and path.suffix.lower().removeprefix(".") not in ("", *endings):
        raise InvalidRequestError(f"the file's name must end in .{' or .'.join(endings)}")


def _write(path: Path, chunks: Iterable[bytes]) -> None:
    try:
        with path.open("wb") as file:
            file.writelines(chunks)
    except OSError as error:
        raise InvalidRequestError(f"{path} cannot be written: {error.strerror}") from None
    say(f"Wrote {path}.")
