"""Tiny tasks that arrive together, done as one.

Handing a task to a process, and a commit, each cost more than a quote does. Nothing waits for a
batch to fill: a batch is whatever came while the last was being done.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from starlette.concurrency import run_in_threadpool

from sojourn.api.pool.messages import Reply, Task
from sojourn.api.pool.pool import Pool
from sojourn.api.pool.tasks import perform
from sojourn.errors import SojournError
from sojourn.runs.service import Service, Sight

_MOST_ITEMS = 64
_UNDER_WAY = 2  # so that one is computed while the other waits for the disk
_SECONDS = 60


class Batches:
    def __init__(self, service: Service, pool: Pool | None, function: Callable[..., Sequence[Any]]):
        """The function takes a service and a list of items, and gives a result for each."""
        self._service, self._pool, self._function = service, pool, function
        self._waiting: list[tuple[Any, asyncio.Future[Any]]] = []
        self._workers: set[asyncio.Task[None]] = set()

    async def do(self, item: Any) -> Any:
        """The item's result; or None if its batch failed, and it had better be tried alone."""
        result = asyncio.get_running_loop().create_future()
        self._waiting.append((item, result))
        self._workers = {worker for worker in self._workers if not worker.done()}
        if len(self._workers) < _UNDER_WAY:
            self._workers.add(asyncio.create_task(self._work()))
        return await result

    async def _work(self) -> None:
        while batch := self._waiting[:_MOST_ITEMS]:
            del self._waiting[:_MOST_ITEMS]
            results: Sequence[Any] = [None] * len(batch)
            try:
                reply = await self._reply([item for item, _ in batch])
                results = reply.value if reply.outcome == "value" else results
            except (SojournError, TimeoutError):
                pass
            finally:
                for (_, waiting), result in zip(batch, results, strict=True):
                    if not waiting.done():
                        waiting.set_result(result)

    async def _reply(self, items: list[Any]) -> Reply:
        task = Task(self._function, (items,), Sight(), None, "")
        if self._pool is None:
            return await run_in_threadpool(perform, self._service, task)
        return await self._pool.run(task, "batch", False, _SECONDS)
