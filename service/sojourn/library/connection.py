"""Requests to a server, tried again where that is safe, with its problems raised as errors."""

import random
import time
from collections.abc import Iterator, Mapping
from typing import Any

import httpx2

from sojourn.errors import Fault, SojournError, UnavailableError

_TEMPORARY_STATUSES = (429, 502, 503, 504)
_FIRST_PAUSE = 0.5  # seconds
_LONGEST_PAUSE = 60


class Connection:
    def __init__(self, url: str, key: str | None, timeout: float, retries: int):
        self.url = url.rstrip("/")
        self._retries = retries
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        limits = httpx2.Timeout(timeout, connect=min(timeout, 10))
        self.http = httpx2.Client(base_url=self.url, headers=headers, timeout=limits)

    def send(self, method: str, path: str, **options: Any) -> httpx2.Response:
        """The request must be one that can be repeated: a run's has an Idempotency-Key."""
        for attempt in range(self._retries + 1):
            try:
                response = self.http.request(method, path, **options)
            except httpx2.TransportError as error:
                if attempt == self._retries or isinstance(error, httpx2.UnsupportedProtocol):
                    raise UnavailableError(f"{self.url} does not answer: {error}") from error
                time.sleep(_pause(attempt, ""))
                continue
            if response.status_code not in _TEMPORARY_STATUSES or attempt == self._retries:
                break
            time.sleep(_pause(attempt, response.headers.get("retry-after", "")))
        if not response.is_success:
            raise _refusal(response)
        return response

    def get(self, path: str, **query: Any) -> Any:
        return self.send("GET", path, params=query).json()


def _pause(attempt: int, asked_for: str) -> float:
    """Uneven, so that callers who were refused together do not return together."""
    seconds = int(asked_for) if asked_for.isdecimal() else _FIRST_PAUSE * 2**attempt
    return float(min(seconds, _LONGEST_PAUSE)) * random.uniform(1, 1.25)


def _refusal(response: httpx2.Response) -> SojournError:
    if response.headers.get("content-type") != "application/problem+json":
        kind = UnavailableError if response.status_code in _TEMPORARY_STATUSES else SojournError
        return kind(f"{response.url} answered {response.status_code} {response.reason_phrase}")
    return error_of(response.json())


def error_of(problem: Mapping[str, Any]) -> SojournError:
    """Of the class that the server raised, or else of one with its status."""
    code = problem["type"].rpartition(":")[2]
    kinds = list(_family(SojournError))
    same_code = [kind for kind in kinds if kind.code == code]
    matching = same_code or [kind for kind in kinds if kind.status == problem["status"]]
    kind = matching[0] if matching else SojournError
    error = kind.__new__(kind)  # whatever the class's own arguments are
    faults = [Fault(fault["pointer"], fault["detail"]) for fault in problem["errors"]]
    SojournError.__init__(error, problem["detail"], errors=faults)
    # `error.problem()` then gives the server's own document, with any further fields it has.
    vars(error)["problem"] = dict(problem).copy
    return error


def _family(kind: type[SojournError]) -> Iterator[type[SojournError]]:
    yield kind
    for child in kind.__subclasses__():
        yield from _family(child)
