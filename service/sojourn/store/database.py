"""Connections, transactions and migrations, on SQLite or PostgreSQL."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy import exc

from sojourn.errors import ConflictError, NotFoundError, UnavailableError
from sojourn.store import engines
from sojourn.store.tables import REVISION

_LOG = logging.getLogger(__name__)
_OUTAGES = (exc.OperationalError, exc.InterfaceError)
_CANNOT_WRITE = ("25006", "42501")  # PostgreSQL's codes for read-only, and for lack of rights
_MIGRATION_SECONDS = 3_600  # for which another process's migration is waited out
_PURGE_PAUSE = 0.2


class Database:
    """A commit returns only when it is on disk. Any outage, and any wait that lasts `timeout`
    seconds, raises UnavailableError."""

    def __init__(self, url: str | sa.URL, timeout: float):
        self.url = engines.checked(url) if isinstance(url, str) else url
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._timeout = timeout
        self._engine = (engines.sqlite if self.is_sqlite else engines.postgresql)(self.url, timeout)
        # Threads that queue on a SQLite file's own lock poll it, which makes some wait very long.
        self._one_writer = threading.Lock()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            cause = getattr(error, "orig", None)
            refused = getattr(cause, "sqlstate", None) in _CANNOT_WRITE
            if not (refused or isinstance(error, (*_OUTAGES, exc.TimeoutError))):
                raise
            _LOG.error("the database is not available: %s", cause or error)
            if refused:
                self._engine.dispose()  # the primary may now be another server
            raise _unavailable() from error

    @contextmanager
    def writing(self, sharing: str | None = None, alone: bool = False) -> Iterator[sa.Connection]:
        """It begins by taking the shared lock of that name, in the same round trip. One that is
        `alone` waits for other writes to end, and holds up new ones, as any does on SQLite."""
        begin = "BEGIN IMMEDIATE"
        if not self.is_sqlite:
            how = "pg_advisory_xact_lock" if alone else "pg_advisory_xact_lock_shared"
            begin = f"BEGIN; SELECT {how}({_number_of('writing')})"
            begin += f", pg_advisory_xact_lock_shared({_number_of(sharing)})" if sharing else ""
        if self.is_sqlite and not self._one_writer.acquire(timeout=self._timeout):
            raise _unavailable()
        try:
            with self.reading() as connection:
                connection.exec_driver_sql(begin)
                yield connection
                connection.commit()
        finally:
            if self.is_sqlite:
                self._one_writer.release()

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Reads that all see the database as it was at one moment."""
        with self.reading() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
                yield connection
            else:
                yield connection.execution_options(isolation_level="REPEATABLE READ")

    @property
    def jobs_url(self) -> str:
        """Where DBOS keeps its queue: a schema of its own, or a SQLite file beside ours."""
        if not self.is_sqlite:
            return self.url.render_as_string(hide_password=False)
        engines.create_private(path := Path(f"{self.url.database}-jobs"))
        return self.url.set(database=str(path)).render_as_string(hide_password=False)

    def copy_to(self, path: Path) -> None:
        engines.create_private(path)
        with self.reading() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(path),))

    def purge_log(self) -> None:
        """Empty SQLite's write-ahead log, which holds copies of what has been deleted.

        Writers are held up for as long as a try waits for readers, so it does not wait.
        """
        if not self.is_sqlite:
            return
        deadline = time.monotonic() + self._timeout
        impatient = Database(self.url, 0.02)
        try:
            while time.monotonic() < deadline:
                with impatient.reading() as connection:
                    if not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar():
                        return
                time.sleep(_PURGE_PAUSE)
        finally:
            impatient.close()
        raise UnavailableError("a long read keeps erased rows on disk: send this again")

    def ping(self) -> None:
        """Raises unless it can be read and written."""
        with self.reading() as connection:
            connection.exec_driver_sql("SELECT version_num FROM alembic_version")
            if self.is_sqlite:
                writable = os.access(self.url.database or "", os.W_OK)
            else:
                writable = connection.exec_driver_sql(
                    "SELECT current_setting('transaction_read_only') = 'off' "
                    "AND has_table_privilege('runs', 'INSERT')"
                ).scalar_one()
        if not writable:
            self._engine.dispose()  # a connection may keep a setting that has since been mended
            raise UnavailableError("the database is read-only")
        if self.is_sqlite and not engines.has_room(Path(self.url.database or "")):
            raise UnavailableError("the database's disk is full")

    def size(self) -> int:
        """In bytes."""
        query = "SELECT pg_database_size(current_database())"
        if self.is_sqlite:
            query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        with self.reading() as connection:
            return int(connection.exec_driver_sql(query).scalar_one())

    def may_create(self) -> bool:
        """Whether this role may create the queue's schema."""
        if self.is_sqlite:
            return True
        with self.reading() as connection:
            allowed = sa.func.has_database_privilege(sa.func.current_database(), "CREATE")
            return bool(connection.scalar(sa.select(allowed)))

    def revision(self) -> str | None:
        with self.reading() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()

    def exists(self) -> bool:
        absent = self.is_sqlite and not Path(self.url.database or "").exists()
        return not absent and bool(self.revision())

    def is_current(self) -> bool:
        return self.revision() == REVISION

    def require_tables(self) -> None:
        if not self.exists():
            raise NotFoundError(
                f"{self.url.database} is not a Sojourn database: check SOJOURN_DATABASE_URL"
            )
        if (self.revision() or "") > REVISION:
            raise ConflictError("the database was written by a newer Sojourn")

    def _keep_copy(self) -> None:
        """The way back to an earlier release. Nobody can write while it is made."""
        revision = self.revision()
        if revision is None or revision >= REVISION:
            return
        kept, partial = (Path(f"{self.url.database}.{revision}.{end}") for end in ("copy", "part"))
        partial.unlink(missing_ok=True)
        self.copy_to(partial)
        partial.replace(kept)
        _LOG.warning("the database is being migrated; %s is a copy of it as it was", kept)

    def migrate(
        self, headline_of: Callable[..., Mapping[str, float]] | None = None, keep_copy: bool = True
    ) -> None:
        """Bring the tables up to date. Several processes may do so at once.

        Stored runs need `headline_of`, as `headlines.reading_with` makes it.
        """
        if self.is_current():
            return
        from alembic import command, config, util

        settings = config.Config()
        patient = Database(self.url, _MIGRATION_SECONDS)
        settings.set_main_option("script_location", str(_migrations()).replace("%", "%%"))
        try:
            with _ALEMBIC, patient.writing() as connection:
                lock(connection, "migration")
                if self.is_sqlite and keep_copy:
                    self._keep_copy()
                settings.attributes.update(connection=connection, headline_of=headline_of)
                command.upgrade(settings, "head")
        except util.CommandError as error:
            raise ConflictError(
                f"the database was written by a newer Sojourn or another program: {error}"
            ) from None
        finally:
            patient.close()


_ALEMBIC = threading.Lock()  # Alembic keeps its context in module globals


def _unavailable() -> UnavailableError:
    return UnavailableError("the database cannot be reached or written: try again")


def _migrations() -> Path:
    """A wheel carries them beside this file, and a checkout at its top level."""
    store = Path(__file__).parent
    packaged = store / "migrations"
    return packaged if (packaged / "env.py").exists() else store.parents[2] / "migrations"


def _number_of(name: str) -> str:
    """SQL for a lock's number. The name must be our own, and never a caller's text."""
    return f"hashtextextended('sojourn {name}', 0)"


def lock(connection: sa.Connection, *names: str) -> None:
    """Hold `names` until the transaction ends. A SQLite write holds the whole file already."""
    if connection.dialect.name != "postgresql" or not names:
        return
    if len(names) == 1:  # for which the driver need not make an array
        query = "SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))"
        connection.exec_driver_sql(query, (f"sojourn {names[0]}",))
    else:
        connection.exec_driver_sql(
            "SELECT pg_advisory_xact_lock(hashtextextended(own, 0)) FROM unnest(%s::text[]) AS own",
            ([f"sojourn {name}" for name in sorted(names)],),
        )
