"""How a route has its heavy work done: in the pool, for as long as its caller waits."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar, cast

from fastapi import Depends, Request
from starlette.concurrency import run_in_threadpool

from sojourn.api.pool.messages import Reply, Task
from sojourn.api.pool.pool import Pool
from sojourn.api.pool.tasks import perform
from sojourn.api.prefix import root
from sojourn.errors import CallerLeftError, OutOfTimeError, SojournError, TooHeavyError
from sojourn.logs import request_id
from sojourn.runs.service import Service

P = ParamSpec("P")
T = TypeVar("T")

_LARGE_BODY = 2**20  # bytes, which take longer to check than a quick request takes in all


class Work:
    def __init__(self, request: Request):
        self._request = request
        self._service: Service = request.app.state.service
        self._pool: Pool | None = request.app.state.pool

    async def do(
        self, function: Callable[Concatenate[Service, P], T], *arguments: P.args, **_: P.kwargs
    ) -> T:
        """The function, its arguments and its result must all be picklable."""
        seconds = self._service.settings.max_seconds
        return cast(T, await self._do(function, arguments, seconds, OutOfTimeError))

    async def calculate(
        self, function: Callable[Concatenate[Service, P], T], *arguments: P.args, **_: P.kwargs
    ) -> T:
        """The same, for work that could be sent as a job instead."""
        seconds = self._service.settings.max_immediate_seconds
        return cast(T, await self._do(function, arguments, seconds, _too_heavy))

    async def _do(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        seconds: float,
        late: Callable[[float], SojournError],
    ) -> Any:
        caller = self._request.state.caller
        task = Task(function, arguments, caller.sight, request_id.get(), root.get(), caller)
        if self._pool is None:
            reply = await run_in_threadpool(perform, self._service, task)
        else:
            try:
                reply = await self._while_wanted(self._pool, task, seconds)
            except TimeoutError:
                raise late(seconds) from None
        if reply.outcome == "error":
            raise reply.value
        return reply.value

    async def _while_wanted(self, pool: Pool, task: Task, seconds: float) -> Reply:
        request = self._request
        large = getattr(request.state, "body_bytes", 0) > _LARGE_BODY

        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            wanted.reschedule(0)  # a deadline in the past, which cancels the work at once

        try:
            async with asyncio.timeout(None) as wanted:
                watcher = asyncio.create_task(watch())
                try:
                    return await pool.run(task, request.scope["route"].path, large, seconds)
                finally:
                    watcher.cancel()
        except TimeoutError:
            if wanted.expired():
                raise CallerLeftError("the work was stopped, since its caller had gone") from None
            raise


def _too_heavy(seconds: float) -> TooHeavyError:
    return TooHeavyError(
        f"the calculation was stopped after {seconds:g} seconds: send it with the header "
        "'Prefer: respond-async' (SOJOURN_MAX_IMMEDIATE_SECONDS)"
    )


async def _work_of(request: Request) -> Work:
    return Work(request)


TheWork = Annotated[Work, Depends(_work_of)]
