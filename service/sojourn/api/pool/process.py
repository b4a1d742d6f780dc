"""One of the pool's processes, as the server sees it."""

import asyncio
import os
import pickle
import signal
from contextlib import suppress
from typing import Any, Self

from sojourn.api.pool import messages
from sojourn.api.pool.launcher import Launcher
from sojourn.api.pool.messages import Reply, Task

_NICENESS = 4  # which leaves it two fifths of an ordinary process's share of a busy host
_BUFFER = 2**22


class _Reader(asyncio.StreamReader):
    closed = False
    """Unlike `at_eof`, it is true while there is still something to read."""

    def feed_eof(self) -> None:
        self.closed = True
        super().feed_eof()


class Process:
    def __init__(self, reader: _Reader, writer: asyncio.StreamWriter):
        self._reader, self._writer = reader, writer
        self._length: int | None = None
        self._pid = 0
        self.slowed = False

    @classmethod
    async def start(cls, launcher: Launcher) -> Self | None:
        loop = asyncio.get_running_loop()
        reader = _Reader(_BUFFER)
        protocol = asyncio.StreamReaderProtocol(reader)
        transport, _ = await loop.create_unix_connection(lambda: protocol, sock=launcher.connect())
        process = cls(reader, asyncio.StreamWriter(transport, protocol, reader, loop))
        try:
            pid = await process.receive()
            process._pid = pid if isinstance(pid, int) else 0
        finally:
            if not process._pid:
                process._writer.close()
        return process if process._pid else None

    @property
    def is_waiting(self) -> bool:
        """Whether it has lived on since its last task."""
        return not self._reader.closed

    def send(self, task: Task) -> None:
        with suppress(RuntimeError):  # it has died, which `receive` will say
            self._writer.writelines(messages.framed(task))

    async def receive(self) -> Any:
        """It may be cancelled, and called again."""
        try:
            if self._length is None:
                header = await self._reader.readexactly(messages.LENGTH.size)
                (self._length,) = messages.LENGTH.unpack(header)
            data = await self._reader.readexactly(self._length)
            self._length = None
            message = pickle.loads(data)
        except (OSError, EOFError, pickle.UnpicklingError):
            message = Reply("died", None)
        if isinstance(message, Reply) and message.outcome == "died":
            self._pid = 0  # it may soon be another's
        return message

    def slow_down(self) -> None:
        """For good: only a privileged process could undo it."""
        if not self.slowed and self._pid:
            self.slowed = True
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._pid, _NICENESS)

    def close(self) -> None:
        """For one that has died: its id may by now be another's."""
        self._writer.close()

    def kill(self) -> None:
        if self._pid:
            with suppress(OSError):
                os.killpg(self._pid, signal.SIGKILL)
        self._writer.close()
