"""A server, from Python."""

from __future__ import annotations

import io
import json
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from sojourn.errors import ConflictError, InvalidRequestError, SojournError, TooHeavyError
from sojourn.presentation.progress import progress_bar

if TYPE_CHECKING:
    from pandas import DataFrame

    from sojourn.library.readings import File, Reading
    from sojourn.library.results import Result
    from sojourn.parameters.types.datasets import Dataset

_LONGEST_PAGE = 1_000
_LONGEST_POLL = 2.0  # seconds
_LISTED = ("id", "kind", "status", "label", "created_at", "created_by", "tags")
_MISSING = ("erased", "forbidden")


def _path(run: str | Result, *rest: str) -> str:
    run_id = run if isinstance(run, str) else run.run_id
    if not run_id:
        raise ConflictError("this result was computed here, so no server stores it")
    return "/v1/runs/" + "/".join(quote(part, safe="") for part in (run_id, *rest))


class Client:
    """A Sojourn server. It raises the errors that `sojourn.calculate` does.

    A request that meets a busy server or a broken connection is sent again, up to `retries`
    times. Each run has an idempotency key, so it is stored once. `timeout` is in seconds.
    """

    def __init__(
        self,
        url: str = "http://localhost:8000",
        key: str | None = None,
        *,
        timeout: float = 300,
        retries: int = 4,
    ):
        from sojourn.library.connection import Connection

        self._connection = Connection(url, key, timeout, retries)

    def __repr__(self) -> str:
        return f"sojourn.Client({self._connection.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.http.close()

    def calculate(
        self, calculation: str, request: Mapping[str, Any], *, idempotency_key: str | None = None
    ) -> Result:
        """As `sojourn.calculate`, but stored. Work too heavy to answer at once becomes a job."""
        body = self._body(calculation, request)
        key = idempotency_key or str(uuid.uuid4())
        try:
            run = self._post(calculation, body, {"Idempotency-Key": key})
        except TooHeavyError:
            run = self._post(calculation, body, {"Idempotency-Key": key, "Prefer": "respond-async"})
        return Job(self, run["id"]).result()

    def submit(
        self, calculation: str, request: Mapping[str, Any], *, idempotency_key: str | None = None
    ) -> Job:
        """Queue a run, and return at once."""
        headers = {
            "Idempotency-Key": idempotency_key or str(uuid.uuid4()),
            "Prefer": "respond-async",
        }
        return Job(self, self._post(calculation, self._body(calculation, request), headers)["id"])

    def upload(
        self, file: File, name: str, *, exposures: File | None = None, **options: Any
    ) -> Reading:
        """As `sojourn.read`, but stored as the next version of the parameter set `name`."""
        from sojourn.library.readings import Reading, as_query, bytes_of, lost_categories

        given = {"file": file, "exposures": exposures}
        read = {field: bytes_of(source) for field, source in given.items() if source is not None}
        files = {field: (own or field, data) for field, (data, own) in read.items()}
        query = as_query(options) | {"name": name}
        path = "/v1/parameter-sets/upload"
        saved = self._connection.send("POST", path, params=query, files=files).json()
        content = saved["content"] or {"type": saved["type"]}
        saved["warnings"] += lost_categories(file, content)
        if not saved["version"]:  # a dry run
            return Reading(content, saved["reading"], saved["warnings"])
        ref = f"{name}@{saved['version']}"
        return Reading(content, saved["reading"], saved["warnings"], ref, self._connection.url)

    def save(self, name: str, content: Mapping[str, Any] | Result) -> str:
        """Store a parameter set, or what a run made. Gives its reference, as `name@version`."""
        body = self._body("", {"name": name, "content": content})
        return f"{name}@{self._post('parameter-sets', body, {})['version']}"

    def approve(self, ref: str, effective_from: str, reason: str) -> dict[str, Any]:
        """Put `name@version` in force from a date, given as YYYY-MM-DD."""
        name, _, version = ref.partition("@")
        if not version.isdigit():
            raise InvalidRequestError(
                "an approval is of one version: give name@version", "/version"
            )
        body = {
            "parameter_set": name,
            "version": int(version),
            "effective_from": str(effective_from),
        }
        return dict(self._post("approvals", json.dumps(body | {"reason": reason}).encode(), {}))

    def result(self, run_id: str) -> Result:
        """A stored run's. If it has not finished, this waits for it."""
        return Job(self, run_id).result()

    def runs(self, *, limit: int | None = 1_000, **query: Any) -> DataFrame:
        """A row for each run found, with a column for each headline figure.

        The query is that of `GET /v1/runs`, such as `where="premium>3000", sort="-premium"`.
        """
        import pandas as pd

        from sojourn.library.readings import as_query

        found: list[dict[str, Any]] = []
        fields = as_query(query)
        while limit is None or len(found) < limit:
            most = _LONGEST_PAGE if limit is None else min(limit - len(found), _LONGEST_PAGE)
            page = self._connection.get("/v1/runs", **fields, limit=most)
            found += [{n: run[n] for n in _LISTED} | run["headline"] for run in page["items"]]
            if not page["next_cursor"]:
                break
            fields["cursor"] = page["next_cursor"]
        frame = pd.DataFrame(found) if found else pd.DataFrame(columns=_LISTED)
        return frame.assign(created_at=pd.to_datetime(frame["created_at"], utc=True))

    def table(
        self,
        run: str | Result,
        name: str,
        *,
        where: str | Sequence[str] = (),
        columns: str | Sequence[str] = (),
    ) -> DataFrame:
        """One of a run's tables, or the rows of it for which, say, `where="age>=80"`."""
        frame: DataFrame = self._rows(run, name, where=where, columns=columns).to_pandas()
        return frame

    def replay(self, run: str | Result) -> dict[str, Any]:
        """Whether the run's numbers come out again, as `POST /v1/runs/{id}/replay` says."""
        return dict(self._connection.send("POST", _path(run, "replay")).json())

    def compare(self, run: str | Result, other: str | Result) -> dict[str, Any]:
        """What differs between two runs, as `GET /v1/runs/{id}/compare/{other}` says."""
        other_id = _path(other).rpartition("/")[2]
        return dict(self._connection.get(f"{_path(run, 'compare')}/{other_id}"))

    def _body(self, calculation: str, request: Mapping[str, Any]) -> bytes:
        from sojourn.calculations.registry import CALCULATIONS
        from sojourn.library.requests import Destination, as_body

        shape = CALCULATIONS[calculation].request if calculation in CALCULATIONS else None
        return as_body(shape, request, Destination(self._keep, self._connection.url))

    def _keep(self, dataset: Dataset) -> str:
        from sojourn.documents import digest
        from sojourn.library.readings import bytes_of
        from sojourn.readers.tables.exported import flatten

        data, _ = bytes_of(flatten(dataset))
        return str(self.upload(data, f"frame-{digest(data)[-16:]}").ref)

    def _post(self, calculation: str, body: bytes, headers: dict[str, str]) -> Any:
        headers = headers | {"Content-Type": "application/json"}
        path = f"/v1/{quote(calculation, safe='')}"
        return self._connection.send("POST", path, content=body, headers=headers).json()

    def _rows(self, run: str | Result, name: str, **query: Any) -> Any:
        """As an Arrow table."""
        import pyarrow.parquet as pq

        from sojourn.library.readings import as_query

        fields = as_query(query) | {"format": "parquet"}
        response = self._connection.send("GET", _path(run, "tables", name), params=fields)
        return pq.read_table(io.BytesIO(response.content))

    def _result_of(self, run: dict[str, Any]) -> Result:
        from sojourn.library.results import Result

        tables = {}
        warnings = run["warnings"]
        for name in run["tables"]:
            try:
                inline = run["result"].get(name)
                tables[name] = self._rows(run["id"], name).to_pylist() if inline is None else inline
            except SojournError as error:
                if error.code not in _MISSING:
                    raise
                message = f"the table {name!r} is left out: {error.detail}"
                warnings.append({"code": "table_unavailable", "message": message, "scenarios": []})
        made = self._connection.get(_path(run["id"], "product")) if run["product_url"] else {}
        return Result(
            tables=tables,
            warnings=warnings,
            request=run["request"],
            product=made.get("content"),
            calculation=run["kind"],
            headline=run["headline"],
            run_id=run["id"],
            server=self._connection.url,
        )


class Job:
    """A run that a server has queued. `Client.submit` makes one."""

    def __init__(self, client: Client, run_id: str):
        self._client, self._connection = client, client._connection
        self.run_id = run_id

    def __repr__(self) -> str:
        return f"<sojourn.Job {self.run_id}>"

    def status(self) -> str:
        """One of "queued", "running", "succeeded", "failed" and "cancelled"."""
        return str(self._connection.get(_path(self.run_id))["status"])

    def cancel(self) -> None:
        self._connection.send("POST", _path(self.run_id, "cancel"))

    def result(self, *, timeout: float | None = None, progress: bool | None = None) -> Result:
        """Wait for it. A progress bar is shown in a terminal or a notebook, unless `progress` says.

        Raises the run's error if it failed, and TimeoutError after `timeout` seconds. The job goes
        on after that, and after an interrupt.
        """
        from sojourn.library.connection import error_of

        run = self._connection.get(_path(self.run_id))
        if run["status"] in ("queued", "running"):
            run = self._finished(run, timeout, progress)
        if run["status"] == "cancelled":
            raise ConflictError(f"the run {self.run_id} was cancelled")
        if run["error"]:
            raise error_of(run["error"] | {"run_id": self.run_id})
        return self._client._result_of(run)

    def _finished(self, run: Any, timeout: float | None, progress: bool | None) -> Any:
        started = time.monotonic()
        with progress_bar(run["kind"], progress) as advance:
            while run["status"] in ("queued", "running"):
                waited = time.monotonic() - started
                if timeout is not None and waited > timeout:
                    raise TimeoutError(f"the run {self.run_id} is still {run['status']}")
                time.sleep(min(0.1 + waited / 10, _LONGEST_POLL))
                run = self._connection.get(_path(self.run_id))
                advance(run["progress"])
        return run
