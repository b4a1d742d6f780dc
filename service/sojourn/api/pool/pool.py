"""Giving each task a process, so that quick ones never wait for slow ones.

A task starts in the quick lane, unless it is known to be slow. If it then expects much work, it
queues again in the slow lane, whose processes have a lower priority. If it merely turns out to take
long, it gives up its quick place and goes on in the lane for overruns; or where that is full, it is
stopped, and starts again in the slow lane. Each lane has its own places.
"""

import asyncio
import os
import signal
import time
from contextlib import suppress
from math import ceil
from pathlib import Path
from typing import Any

from sojourn.api.pool.lanes import Lane
from sojourn.api.pool.launcher import Launcher
from sojourn.api.pool.messages import Reply, Task
from sojourn.api.pool.process import Process
from sojourn.errors import BusyError, OutOfMemoryError
from sojourn.settings import Settings

_QUICK_SECONDS = 0.5
_FULL_SPEED_SECONDS = 3  # enough to load a library or draw a report
_UNKNOWN_SECONDS = 10
_STARTS = 3


class Pool:
    def __init__(self, launcher: Launcher, settings: Settings):
        size = settings.processes or cores()
        self._launcher = launcher
        self._most_waiting = max(settings.max_requests // 2, 1)
        # A quick task spends a third of its time waiting on the database, so a core can take two.
        self.lanes = {"quick": Lane(2 * size), "overrun": Lane(2 * size), "slow": Lane(size)}
        self._idle: dict[bool, list[Process]] = {False: [], True: []}
        """By whether they have been slowed."""
        self.can_start = True
        self.deaths = 0

    async def run(self, task: Task, kind: str, slow: bool, seconds: float) -> Reply:
        """A value or an error. Raises TimeoutError once the task has run for so many `seconds`.

        A task may be started twice, so what it stores must be the same each time.
        """
        quick, waiting = self.lanes["quick"], self.lanes["slow"]
        reply = Reply("slow", _UNKNOWN_SECONDS)
        if not slow:
            reply = await self._in_lane(quick, quick.turn_of(kind), task, seconds)
        if reply.outcome == "slow":
            if waiting.waiting >= self._most_waiting:
                raise BusyError("too many slow requests are waiting: try again, or send a job")
            # By when it would end if it started now: short work goes first, and none starves.
            reply = await self._in_lane(waiting, time.monotonic() + reply.value, task, seconds)
        if reply.outcome != "died":
            return reply
        self.deaths += 1
        # A library that cannot have memory may abort.
        if (
            reply.value
            and os.WIFSIGNALED(reply.value)
            and os.WTERMSIG(reply.value) == signal.SIGABRT
        ):
            raise OutOfMemoryError
        raise BusyError("the process that was doing the work has stopped: try again")

    async def _in_lane(self, lane: Lane, priority: float, task: Task, seconds: float) -> Reply:
        await lane.enter(priority)
        process = None
        reply = None
        hurried = lane is self.lanes["quick"]
        try:
            process = await self._process(slowed=not hurried)
            process.send(task._replace(in_a_hurry=hurried))
            async with asyncio.timeout(seconds):
                if hurried:
                    first = asyncio.create_task(_within(_QUICK_SECONDS, process))
                    try:
                        await asyncio.shield(first)
                    finally:  # even if the caller has left: that is cheaper than a new process
                        reply = await first
                if hurried and not reply:
                    if not self.lanes["overrun"].enter_if_free():
                        return Reply("slow", _UNKNOWN_SECONDS)
                    lane.leave()
                    lane = self.lanes["overrun"]
                    reply = await _within(_FULL_SPEED_SECONDS, process)
                if not reply:
                    process.slow_down()
                    reply = await process.receive()
            assert isinstance(reply, Reply)
            return reply
        finally:
            if process:
                self._put_back(process, reply)
            lane.leave()

    async def _process(self, slowed: bool) -> Process:
        while self._idle[slowed]:
            if (idle := self._idle[slowed].pop()).is_waiting:
                return idle
            self.deaths += 1
            idle.close()
        for _ in range(_STARTS):
            if process := await Process.start(self._launcher):
                self.can_start = True
                if slowed:
                    process.slow_down()
                return process
            await asyncio.sleep(0.05)
        self.can_start = False
        raise BusyError("no process can be started to do the work")

    def _put_back(self, process: Process, reply: Any) -> None:
        idle = self._idle[process.slowed]
        sound = reply and reply.outcome != "died" and not reply.spent
        if sound and len(idle) < self.lanes["quick"].places:
            idle.append(process)
        else:
            process.kill()

    async def check(self) -> None:
        """Raises unless a process can be had."""
        if not (self.can_start and (self._idle[False] or self.lanes["quick"].taken)):
            self._put_back(await self._process(slowed=False), Reply("value", None))


async def _within(seconds: float, process: Process) -> Any:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            return await process.receive()
    return None


def cores(groups: Path = Path("/sys/fs/cgroup")) -> int:
    """Those that this process may use, within its container's quota."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no quota is written as max, or as -1
            quota, period = (int(n) for file in files for n in (groups / file).read_text().split())
            if quota > 0:
                return min(own, ceil(quota / period))
    return own
