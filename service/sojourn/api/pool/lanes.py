"""A fixed number of places, given out in order of priority."""

import asyncio
import heapq
from itertools import count


class Lane:
    def __init__(self, places: int):
        self.places = places
        self.taken = 0
        self.waiting = 0
        self._queue: list[tuple[float, int, asyncio.Future[None]]] = []
        self._arrivals = count()
        self._turn = 0.0
        self._last_turns: dict[str, float] = {}

    def turn_of(self, kind: str) -> float:
        """A priority by which kinds of task take turns, so that a flood of one delays no other."""
        self._last_turns[kind] = max(self._turn, self._last_turns.get(kind, 0)) + 1
        return self._last_turns[kind]

    def enter_if_free(self) -> bool:
        free = self.taken < self.places
        self.taken += free
        return free

    async def enter(self, priority: float) -> None:
        if self.enter_if_free():
            self._last_turns.clear()  # nobody is waiting
            return
        admitted = asyncio.get_running_loop().create_future()
        heapq.heappush(self._queue, (priority, next(self._arrivals), admitted))
        self.waiting += 1
        try:
            await admitted
        except asyncio.CancelledError:
            if not admitted.cancelled():
                self.leave()
            raise
        finally:
            self.waiting -= 1

    def leave(self) -> None:
        while self._queue:
            self._turn, _, admitted = heapq.heappop(self._queue)
            if not admitted.done():
                admitted.set_result(None)
                return
        self.taken -= 1
