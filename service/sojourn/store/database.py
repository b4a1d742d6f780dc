"""Connections, transactions and migrations, on SQLite or PostgreSQL."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc

from sojourn.errors import ConflictError, InvalidRequestError, NotFoundError, UnavailableError

_LOG = logging.getLogger(__name__)
_WAIT_SECONDS = 30
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)


class Database:
    """A commit returns only when it is on disk. Any outage raises UnavailableError."""

    def __init__(self, url: str):
        self.url = _checked(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._one_writer: AbstractContextManager[Any] = nullcontext()
        if self.is_sqlite:
            self._engine = sa.create_engine(
                self.url,
                connect_args={"timeout": _WAIT_SECONDS},
                pool_size=16,
                max_overflow=-1,
                hide_parameters=True,
            )
            sa.event.listen(self._engine, "connect", _prepare_sqlite)
            # Threads that queue on the file's own lock poll it, which makes some wait very long.
            self._one_writer = threading.Lock()
        else:
            self._engine = sa.create_engine(
                self.url,
                connect_args={} if "connect_timeout" in self.url.query else {"connect_timeout": 5},
                pool_size=10,
                max_overflow=10,
                pool_timeout=_WAIT_SECONDS,
                pool_pre_ping=True,
                hide_parameters=True,
            )

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except _OUTAGES as error:
            _LOG.error("the database is not available: %s", getattr(error, "orig", None) or error)
            raise UnavailableError(
                "the database cannot be reached or written: try again"
            ) from error

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with self._one_writer, self.reading() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Reads that all see the database as it was at one moment."""
        with self.reading() as connection:
            begin = "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            connection.exec_driver_sql(begin)
            yield connection

    @property
    def jobs_url(self) -> str:
        """Where DBOS keeps its queue: a schema of its own, or a SQLite file beside ours."""
        url = self.url.set(database=f"{self.url.database}-jobs") if self.is_sqlite else self.url
        return url.render_as_string(hide_password=False)

    def copy_to(self, path: Path) -> None:
        with self.reading() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(path),))

    def purge_log(self) -> None:
        """Empty SQLite's write-ahead log, which holds copies of what has been deleted."""
        if self.is_sqlite:
            with self._one_writer, self.reading() as connection:
                if connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar():
                    raise UnavailableError("a long read keeps erased rows on disk: send this again")

    def ping(self) -> None:
        with self.reading() as connection:
            connection.exec_driver_sql("SELECT version_num FROM alembic_version")

    def require_tables(self) -> None:
        if not self.is_sqlite or Path(self.url.database or "").exists():
            with self.reading() as connection:
                if sa.inspect(connection).has_table("alembic_version"):
                    return
        raise NotFoundError(
            f"{self.url.database} is not a Sojourn database: check SOJOURN_DATABASE_URL"
        )

    def migrate(self) -> None:
        """Bring the tables up to date. Several processes may do so at once."""
        from alembic import command, config, util

        settings = config.Config()
        settings.set_main_option("script_location", str(_migrations()).replace("%", "%%"))
        with _ALEMBIC, self.writing() as connection:
            lock(connection, "migration")
            settings.attributes["connection"] = connection
            try:
                command.upgrade(settings, "head")
            except util.CommandError as error:
                raise ConflictError(
                    f"the database was written by a newer Sojourn or another program: {error}"
                ) from None


_ALEMBIC = threading.Lock()  # Alembic keeps its context in module globals


def _migrations() -> Path:
    """A wheel carries them beside this file, and a checkout at its top level."""
    store = Path(__file__).parent
    packaged = store / "migrations"
    return packaged if (packaged / "env.py").exists() else store.parents[2] / "migrations"


def lock(connection: sa.Connection, name: str) -> None:
    """Hold `name` until the transaction ends. A SQLite write holds the whole file already."""
    if connection.dialect.name == "postgresql":
        key = sa.func.hashtextextended(f"sojourn {name}", 0)
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def _checked(text: str) -> sa.URL:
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


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.isolation_level = None  # `writing` begins its own transactions
    deadline = time.monotonic() + _WAIT_SECONDS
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
