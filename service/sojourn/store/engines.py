"""Connecting to SQLite or PostgreSQL, so that nothing waits for ever."""

import os
import selectors
import sqlite3
import tempfile
import time
from collections.abc import Generator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc

from sojourn.errors import InvalidRequestError

_CONNECT_SECONDS = 5
_TRUSTED_SECONDS = 1
_ROOM = 2**17  # bytes, which is more than storing a small run takes
_SILENCE_SECONDS = 2  # beyond the timeout, after which the server should have cancelled a statement


def checked(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise InvalidRequestError(
        "SOJOURN_DATABASE_URL must be sqlite:///path/to/file.db or postgresql://user@host/database"
    )


def create_private(path: Path) -> None:
    """An empty file that only its owner can read, unless it exists. SQLite's logs take its mode."""
    with suppress(OSError):  # SQLite then says what is wrong
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))


def has_room(database: Path) -> bool:
    """Whether a SQLite file's log could grow, whatever the disk, a quota or a limit allows."""
    try:
        with tempfile.TemporaryFile(dir=database.parent, buffering=0) as probe:
            if os.name == "posix":  # where a gap in a file takes no space
                with suppress(FileNotFoundError):
                    probe.seek(Path(f"{database}-wal").stat().st_size)
            return probe.write(bytes(_ROOM)) == _ROOM
    except OSError:
        return False


def sqlite(url: sa.URL, timeout: float) -> sa.Engine:
    engine = sa.create_engine(
        url, connect_args={"timeout": timeout}, pool_size=16, max_overflow=-1, hide_parameters=True
    )
    sa.event.listen(engine, "do_connect", lambda *_: create_private(Path(url.database or "")))
    sa.event.listen(engine, "connect", partial(_prepare_sqlite, timeout))
    return engine


def _prepare_sqlite(timeout: float, connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None  # `writing` begins its own transactions
    deadline = time.monotonic() + timeout
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # Changing the mode of a new file does not wait for other processes as queries do.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA secure_delete = ON")


def postgresql(url: sa.URL, timeout: float) -> sa.Engine:
    """Each statement stands alone unless a transaction is begun, which saves two round trips."""
    engine = sa.create_engine(
        url,
        connect_args={}
        if "connect_timeout" in url.query
        else {"connect_timeout": _CONNECT_SECONDS},
        isolation_level="AUTOCOMMIT",
        pool_size=10,
        max_overflow=10,
        pool_timeout=timeout,
        hide_parameters=True,
    )
    sa.event.listen(engine, "connect", partial(_prepare_postgresql, timeout), insert=True)
    sa.event.listen(engine, "checkout", _require_alive)
    return engine


def _require_alive(connection: Any, record: Any, _: Any) -> None:
    """A connection in steady use is not asked whether it lives, which would double a read's round
    trips. A server that has closed it leaves something to read."""
    import psycopg

    now = time.monotonic()
    idle = now - record.info.get("used", now)
    record.info["used"] = now
    try:
        with selectors.DefaultSelector() as selector:
            selector.register(connection.fileno(), selectors.EVENT_READ)
            if idle > _TRUSTED_SECONDS or selector.select(0):
                connection.execute("")
    except psycopg.Error as error:
        raise exc.InvalidatePoolError(str(error)) from error


class _SilenceError(Exception):
    pass


def _until(deadline: float, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
    """psycopg's steps of one statement. It wakes them now and then, even if nothing has come."""
    try:
        wanted = next(steps)
        while (ready := (yield wanted)) or time.monotonic() < deadline:
            wanted = steps.send(ready)
    except StopIteration as end:
        return end.value
    raise _SilenceError


def _prepare_postgresql(timeout: float, connection: Any, _: Any) -> None:
    import psycopg

    wait = connection.wait

    def impatiently(steps: Any, *arguments: Any, **options: Any) -> Any:
        """A server that is frozen keeps its sockets open, and cancels nothing."""
        deadline = time.monotonic() + timeout + _SILENCE_SECONDS
        try:
            return wait(_until(deadline, steps), *arguments, **options)
        except _SilenceError:
            connection.close()
            raise psycopg.OperationalError("the server does not answer") from None

    connection.wait = impatiently
    connection.autocommit = True
    connection.execute(
        "SET default_transaction_isolation = 'read committed'; "
        f"SET statement_timeout = {round(1000 * timeout)}"
    )
