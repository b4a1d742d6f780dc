"""One installation: its settings and its database."""

import threading
from copy import copy
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from sojourn.errors import ConflictError, UnavailableError, WithheldError
from sojourn.parameters.kit.schema import Parameter
from sojourn.runs import headlines
from sojourn.runs.parameter_sets import ParameterSets, from_content
from sojourn.settings import Settings
from sojourn.store import approvals, contents
from sojourn.store.database import Database

_RUNS_AS_TODAY = "0003"  # the revision since which runs have been stored as they are now


class Sight(NamedTuple):
    """What a caller may see."""

    people: bool = True
    only_quotes_of: str | None = None
    """A caller who may use approved manuals, read their own runs, and do nothing else."""


class Service:
    """The database is migrated on first use, so a server can start before it does."""

    def __init__(self, settings: Settings):
        self.settings = settings
        self._database = Database(settings.database_url, settings.database_timeout)
        self._parameter_sets = ParameterSets(self._database)
        self._ready = threading.Event()
        self._preparing = threading.Lock()
        self.job_expected = threading.Event()
        """Set when a worker would do well to start now, ahead of the job that it will do."""
        self.last_histories: dict[str, list[approvals.Entry]] = {}
        """Sets' approvals as they were last read, for runs whose commit checks them again."""
        self.sight = Sight()
        self.whole = self
        """The service that withholds nothing, for computing with."""

    def within(self, sight: Sight) -> Self:
        if sight == self.sight:
            return self
        narrower = copy(self)
        narrower.sight = sight
        return narrower

    def without_people(self) -> Self:
        """The same, but withholding whatever is stored about individual people."""
        return self.within(self.sight._replace(people=False))

    @property
    def shows_people(self) -> bool:
        return self.sight.people

    def prepare(self) -> None:
        """Migrate, and store any built-in parameter set that is not there yet."""
        if self._ready.is_set():
            return
        if not self._preparing.acquire(timeout=self.settings.database_timeout):
            raise UnavailableError("the database is not ready yet: try again")
        try:
            if not self._ready.is_set():
                self._database.migrate(headlines.OF_RECORD)
                self._parameter_sets.add_builtins()
                self._ready.set()
        finally:
            self._preparing.release()

    def has_database(self) -> bool:
        return self._database.exists()

    def only_look(self) -> None:
        """Take the database as it is: neither make it, nor migrate it, nor add to it."""
        self._ready.set()

    def can_show_runs(self) -> bool:
        """Whether that needs no migration."""
        return (self._database.revision() or "") >= _RUNS_AS_TODAY

    def copied_to(self, folder: Path) -> "Service":
        if not self._database.is_sqlite:
            raise ConflictError(
                "release 0.1.0's runs on PostgreSQL are shown after `sojourn migrate`"
            )
        self._database.copy_to(path := folder / "copy.db")
        other = Service(self.settings.model_copy(update={"database_url": f"sqlite:///{path}"}))
        other._database.migrate(headlines.OF_RECORD, keep_copy=False)
        return other

    def require_database(self) -> None:
        self._database.require_tables()

    @property
    def database(self) -> Database:
        self.prepare()
        return self._database

    @property
    def parameter_sets(self) -> ParameterSets:
        self.prepare()
        return self._parameter_sets

    def read(self, content_hash: str) -> contents.Content:
        self._require_shown(content_hash)
        return contents.read(self.database, content_hash)

    def open_file(self, content_hash: str) -> BinaryIO:
        self._require_shown(content_hash)
        return contents.open_file(self.database, content_hash)

    def open_set(self, content_hash: str) -> Parameter:
        return from_content(self.read(content_hash))

    def shows_people_of(self, content_hash: str) -> bool:
        """Whether a personal content is still there, and may be read."""
        return self.shows_people and bool(contents.is_personal(self.database, content_hash))

    def _require_shown(self, content_hash: str) -> None:
        if not self.shows_people and contents.is_personal(self.database, content_hash):
            raise WithheldError("these are rows about people, which the key's role may not read")

    def check_health(self) -> None:
        self.database.ping()

    def close(self) -> None:
        self._database.close()
