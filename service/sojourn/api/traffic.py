"""Load shedding: how many requests are under way, how slowly they may come and go, and how much of
their bodies is held."""

import asyncio
import time

from starlette.types import Message, Receive, Send

from sojourn.errors import BodyStalledError, BusyError
from sojourn.settings import Settings

_SLOWEST = 10_000  # bytes a second, after the first `read_timeout`
_BODIES_HELD = 4  # of the largest size
_ALWAYS_HELD = 2**18  # bytes of a body, so that large ones cannot keep out small ones
_SEND_TIMEOUTS = 3  # times `read_timeout`


class Traffic:
    def __init__(self, settings: Settings):
        self.settings = settings
        self.under_way = 0
        """Those that are not waiting for their caller's body."""
        self.bytes_held = 0


class Visit:
    """One request's share of the traffic."""

    def __init__(self, traffic: Traffic, receive: Receive, send: Send):
        self._traffic = traffic
        self._receive = receive
        self._send = send
        self._timeout = traffic.settings.read_timeout
        self._deadline = time.monotonic() + self._timeout
        self._reading, self._held = True, 0

    def __enter__(self) -> "Visit":
        self._traffic.under_way += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._traffic.under_way -= 1
        self._traffic.bytes_held -= self._held

    def require_room(self) -> None:
        if self._traffic.under_way > self._traffic.settings.max_requests:
            raise BusyError("too many requests are under way (SOJOURN_MAX_REQUESTS)")

    def hold(self, size: int) -> None:
        traffic, settings = self._traffic, self._traffic.settings
        self._held += size
        traffic.bytes_held += size
        most = _BODIES_HELD * max(settings.max_upload_bytes, settings.max_body_bytes)
        if traffic.bytes_held > most and self._held > _ALWAYS_HELD:
            raise BusyError("too many large bodies are under way")

    async def receive(self) -> Message:
        if not self._reading:
            return await self._receive()
        self._traffic.under_way -= 1
        try:
            async with asyncio.timeout(min(self._deadline - time.monotonic(), self._timeout)):
                message = await self._receive()
        except TimeoutError:
            raise BodyStalledError("the body stopped coming (SOJOURN_READ_TIMEOUT)") from None
        finally:
            self._traffic.under_way += 1
        self._deadline += len(message.get("body", b"")) / _SLOWEST
        self._reading = message.get("more_body", False)
        return message

    def start_reading(self) -> None:
        """The time spent on checking the key was not the caller's."""
        self._deadline = time.monotonic() + self._timeout

    async def send(self, message: Message) -> None:
        async with asyncio.timeout(_SEND_TIMEOUTS * self._timeout):
            await self._send(message)
