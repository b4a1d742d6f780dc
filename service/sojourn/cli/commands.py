"""The commands."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from sojourn.cli import administration, archives, runs
from sojourn.cli.common import open_service, settings
from sojourn.cli.importing import import_file
from sojourn.cli.printing import say
from sojourn.presentation.progress import progress_bar
from sojourn.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

app.command("import")(import_file)
app.command()(administration.backup)
app.command()(administration.replay)
app.add_typer(runs.app, name="runs")
app.add_typer(administration.keys, name="keys")
app.add_typer(administration.audit, name="audit")
app.add_typer(archives.app, name="archive")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _sojourn(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """The actuarial mathematics of ageing, disability and long-term care.

    SOJOURN_DATABASE_URL picks the database; the default is sojourn.db in this folder.
    """


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    root_path: Annotated[
        str | None, typer.Option(help="The path under which a proxy serves it, such as /sojourn.")
    ] = None,
    jobs: Annotated[
        bool, typer.Option(help="Run queued jobs too, in a process of their own.")
    ] = True,
) -> None:
    """Migrate the database and serve the API."""
    from sojourn.api.pool.launcher import Launcher

    if root_path is not None:
        os.environ["SOJOURN_ROOT_PATH"] = root_path
    launcher = Launcher.started(settings())  # it loads while this process does

    from sojourn.cli.server import serve

    with open_service() as service:
        serve(service, launcher, host, port, jobs)


@app.command()
def worker(attached: Annotated[bool, typer.Option(hidden=True)] = False) -> None:
    """Run queued jobs. On PostgreSQL, any number of workers share them."""
    from sojourn.cli.worker import run_worker

    with open_service() as service:
        run_worker(service, attached)


@app.command()
def run(
    calculation: Annotated[str, typer.Argument(help="`sojourn example` lists them.")],
    file: Annotated[typer.FileBinaryRead, typer.Argument(help="The request as JSON; - for stdin.")],
    table: Annotated[str | None, typer.Option(help="Print the whole of this table.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the run as the API does.")] = False,
) -> None:
    """Run a calculation with no server, record the run, and print its result."""
    from sojourn.calculations.registry import find
    from sojourn.cli.showing import print_run
    from sojourn.runs import views
    from sojourn.runs.access import COMMAND_LINE
    from sojourn.runs.submit import Order, submit

    chosen = find(calculation)
    with open_service() as service:
        with progress_bar(calculation) as watch:
            made = submit(service, Order(chosen.name, file.read(), COMMAND_LINE), watch=watch)
        record = made.record
        say(f"Recorded run {record.id} ({record.status}).", "dim", error=True)
        if as_json and record.status != "failed":
            sys.stdout.buffer.write(views.as_json(service, made) + b"\n")
        else:
            print_run(service, record, table)


@app.command()
def example(
    calculation: Annotated[
        str | None, typer.Argument(help="Without it, the calculations are listed.")
    ] = None,
) -> None:
    """Print a request to start from: sojourn example valuations | sojourn run valuations -"""
    from sojourn.calculations.registry import CALCULATIONS, find
    from sojourn.documents import laid_out

    if calculation:
        print(laid_out(dict(find(calculation).example)))
        return
    for known in CALCULATIONS.values():
        say(f"{known.name:<25}{known.summary}")


@app.command()
def migrate() -> None:
    """Create or update the database's tables, and the queue's."""
    from sojourn.runs.worker import prepare_queue

    with open_service() as service:
        service.prepare()
        prepare_queue(service)
    say("The database is up to date.")


@app.command()
def openapi(
    output: Annotated[Path | None, typer.Option(dir_okay=False, help="A file to write.")] = None,
) -> None:
    """Print the OpenAPI document."""
    from sojourn.api.app import create_app

    text = json.dumps(create_app(None).openapi(), indent=1) + "\n"
    if output:
        output.write_text(text, encoding="utf-8")
    else:
        sys.stdout.write(text)
