import pytest

from tests.support import server


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """One real server for a module, with short timeouts: its process, a client, and its folder."""
    folder = tmp_path_factory.mktemp("service")
    (folder / "temporary").mkdir()
    settings = {"read_timeout": 2, "max_memory_bytes": 2**30, "processes": 2}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(folder / "temporary"))
        with server(f"sqlite:///{folder}/sojourn.db", **settings) as (process, client):
            patch.undo()
            yield process, client, folder
