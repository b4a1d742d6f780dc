"""The commands for keys, the audit trail and backups."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from sojourn.cli.common import PublicKey, open_service, settings
from sojourn.cli.printing import print_grid, say
from sojourn.errors import InvalidRequestError

keys = typer.Typer(no_args_is_help=True, help="Make, list and revoke API keys.")
audit = typer.Typer(no_args_is_help=True, help="Check the audit chain.")


@keys.command("create")
def create_key(
    name: Annotated[
        str, typer.Argument(help="Whose it is. Their runs are recorded under this name.")
    ],
    role: Annotated[
        Literal["reader", "analyst", "writer", "approver", "quoter", "admin"],
        typer.Option(help="What it may do."),
    ] = "writer",
    expires: Annotated[
        datetime | None, typer.Option(help="When it stops working, in UTC. Default: never.")
    ] = None,
) -> None:
    """Print a new key, once. From the first key on, every request needs one."""
    from sojourn.runs import access

    with open_service() as service:
        say(access.create_key(service, name, role, expires))


@keys.command("list")
def list_keys() -> None:
    """List the keys' names and roles."""
    from sojourn.presentation.rounding import given_grid
    from sojourn.runs import access

    with open_service() as service:
        if exists := service.has_database():
            service.only_look()
        print_grid("keys", given_grid(access.list_keys(service) if exists else []))


@keys.command("revoke")
def revoke_key(name: Annotated[str, typer.Argument(help="The key's name.")]) -> None:
    """Stop a key from working, at once."""
    from sojourn.runs import access

    with open_service() as service:
        access.revoke_key(service, name)
    say(f"Revoked {name}.")


@audit.command("signing-key")
def create_signing_key(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="A new file, for the private key.")],
) -> None:
    """Make a key for SOJOURN_SIGNING_KEY_FILE, and print the public key that auditors need."""
    from sojourn.runs import signatures

    print(signatures.create_key(file), end="")


@audit.command("head")
def print_head(
    signed: Annotated[bool, typer.Option("--signed", help="With the time, and signed.")] = False,
) -> None:
    """Print the chain's latest link. Keep it where the database's owner cannot change it."""
    from sojourn.runs import audit as trail

    with open_service(only_look=True) as service:
        head = trail.head(service)
        if not (shown := trail.signed(service, head) if signed else head):
            raise InvalidRequestError("set SOJOURN_SIGNING_KEY_FILE to sign")
    print(shown)


@audit.command("check-head")
def check_head(
    head: Annotated[str, typer.Argument(help="A signed head.")],
    public_key: Annotated[Path, typer.Option(exists=True, dir_okay=False, help="The signer's.")],
) -> None:
    """Check a head's signature, with no database, and print what it says."""
    from sojourn.runs import signatures

    print(json.dumps(signatures.statement_of(head, public_key.read_bytes())))


@audit.command()
def verify(
    head: Annotated[
        str | None, typer.Option(help="An earlier head, which the chain must still hold.")
    ] = None,
    public_key: PublicKey = None,
    record: Annotated[
        bool, typer.Option("--record", help="Keep the time and the outcome, for the metrics.")
    ] = False,
) -> None:
    """Check every record against the chain, and name each that has changed."""
    from sojourn.runs import audit as trail

    if public_key:
        head = trail.head_in(head or "", public_key.read_bytes())
    with open_service(only_look=True) as service:
        faults = 0
        for fault in trail.verify(service, head):
            say(fault, "red")
            faults += 1
        if record:
            trail.record_verification(service, faults)
        if faults:
            raise typer.Exit(1)
        say(f"The chain is whole. Its head is {trail.head(service)}")


def backup(file: Annotated[Path, typer.Argument(dir_okay=False, help="A new file.")]) -> None:
    """Copy a SQLite database, safely while it is in use."""
    from sojourn.runs.audit import back_up

    with open_service(only_look=True) as service:
        back_up(service, file)
    say(f"Wrote {file}.")


def replay(
    bundle: Annotated[typer.FileBinaryRead, typer.Argument(help="A run's bundle.")],
    public_key: PublicKey = None,
) -> None:
    """Compute a bundle's run again, with no database. Exits with 1 unless it is reproduced."""
    from sojourn.runs import bundles

    verdict = bundles.replay(
        bundle.read(), settings(), public_key.read_bytes() if public_key else None
    )
    say(json.dumps(verdict.model_dump(), indent=1))
    raise typer.Exit(not verdict.reproduced)
