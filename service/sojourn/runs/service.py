"""One installation: its settings and its database."""

import threading

from sojourn.runs.parameter_sets import ParameterSets
from sojourn.settings import Settings
from sojourn.store import contents
from sojourn.store.database import Database


class Service:
    """The database is migrated on first use, so a server can start before it does."""

    def __init__(self, settings: Settings):
        self.settings = settings
        self._database = Database(settings.database_url)
        self._parameter_sets = ParameterSets(self._database)
        self._ready = False
        self._preparing = threading.Lock()
        self.job_expected = threading.Event()
        """Set when a worker would do well to start now, ahead of the job that it will do."""

    def prepare(self) -> None:
        """Migrate, and store any built-in parameter set that is not there yet."""
        if self._ready:
            return
        with self._preparing:
            if not self._ready:
                self._database.migrate()
                self._parameter_sets.add_builtins()
                self._ready = True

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
        return contents.read(self.database, content_hash)

    def check_health(self) -> None:
        self.database.ping()

    def close(self) -> None:
        self._database.close()
