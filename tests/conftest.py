import os
import uuid
from contextlib import closing

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient
from hypothesis import settings

from sojourn.api.app import create_app
from sojourn.calculations.engine.report import Report
from sojourn.readers.options import Reading
from sojourn.runs.service import Service
from sojourn.settings import Settings
from tests.support import ROOT

LOCAL = {"base_url": "http://localhost", "client": ("127.0.0.1", 50_000)}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where everything that the tests need should be at hand, a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("SOJOURN_TEST_SKIP_NOTHING"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture(autouse=True)
def _default_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith("SOJOURN_") and not name.startswith("SOJOURN_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True, scope="session")
def _every_warning_is_in_the_manual():
    manual, raised = (ROOT / "docs" / "warnings.md").read_text(), set()

    def noting(method):
        def warn(*arguments):
            raised.add(arguments[-2])
            method(*arguments)

        return warn

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in [(Report, "warn"), (Report, "warn_all"), (Reading, "warn")]:
            patch.setattr(owner, name, noting(getattr(owner, name)))
        yield
    assert {code for code in raised if f"| `{code}` |" not in manual} == set()


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'sojourn.db'}"


@pytest.fixture
def new_postgresql_database():
    """Makes databases on the server that SOJOURN_TEST_POSTGRESQL_URL names."""
    server = os.environ.get("SOJOURN_TEST_POSTGRESQL_URL")
    if not server:
        pytest.skip("set SOJOURN_TEST_POSTGRESQL_URL to test on PostgreSQL")
    names = []
    engine = sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:

        def create():
            names.append(f"sojourn_test_{uuid.uuid4().hex}")
            connection.exec_driver_sql(f"CREATE DATABASE {names[-1]}")
            return engine.url.set(database=names[-1]).render_as_string(hide_password=False)

        yield create
        for name in names:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def postgresql_url(new_postgresql_database):
    return new_postgresql_database()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def connect():
    """Makes clients of a service on a database, with the given settings."""
    services = []

    def make(url, **options):
        services.append(Service(Settings(database_url=url, **options)))
        return TestClient(create_app(services[-1]), **LOCAL)

    yield make
    for service in services:
        service.close()


@pytest.fixture
def client(connect, database_url):
    """A client of an empty service, on each database in turn."""
    return connect(database_url)


@pytest.fixture(scope="session")
def api(tmp_path_factory):
    """A client of one shared service on SQLite, for tests that do not care what else it holds."""
    url = f"sqlite:///{tmp_path_factory.mktemp('api') / 'sojourn.db'}"
    with closing(Service(Settings(database_url=url))) as service:
        yield TestClient(create_app(service), **LOCAL)
