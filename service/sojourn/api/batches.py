"""Tiny tasks that arrive together, done as one.

Handing a task to a process, and a commit, each cost more than a quote does. Nothing waits for a
clock: a batch is made of those that came while others were being done.
"""

import asyncio
from collections.abc import Callable, Sequence
from math import ceil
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
        self._under_way: dict[asyncio.Task[None], int] = {}
        """Each batch's size."""

    async def do(self, item: Any) -> Any:
        """The item's result; or None if its batch failed, and it had better be tried alone."""
        loop = asyncio.get_running_loop()
        result = loop.create_future()
        self._waiting.append((item, result))
        loop.call_soon(self._start)  # after the others that have come with it
        return await result

    def _start(self) -> None:
        """Batches are kept of a size, since then they take turns at the processor and the disk."""
        sizes = self._under_way.values()
        while len(sizes) < _UNDER_WAY and len(self._waiting) >= max(sizes, default=1):
            share = min(ceil((len(self._waiting) + sum(sizes)) / _UNDER_WAY), _MOST_ITEMS)
            batch, self._waiting = self._waiting[:share], self._waiting[share:]
            task = asyncio.create_task(self._work(batch))
            self._under_way[task] = len(batch)
            task.add_done_callback(self._end)

    def _end(self, task: asyncio.Task[None]) -> None:
        del self._under_way[task]
        self._start()

    async def _work(self, batch: list[tuple[Any, asyncio.Future[Any]]]) -> None:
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
