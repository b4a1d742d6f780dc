"""How often a caller may ask, and how often an address may offer a bad key."""

import time
from asyncio import sleep
from math import ceil

from sojourn.errors import RateLimitedError

_BAD_KEYS_A_MINUTE = 20
_BETWEEN_TRIES = 0.5  # seconds, for an address that has used those up
_LONGEST_WAIT = 4
_MOST_REMEMBERED = 10_000


class Buckets:
    """Each holds a minute's worth, and refills steadily."""

    def __init__(self, per_minute: int):
        self._size = per_minute
        self._levels: dict[str, tuple[float, float]] = {}

    def seconds_until_one(self, name: str) -> float:
        return max(1 - self._level(name), 0) * 60 / self._size

    def spend(self, name: str) -> None:
        level = max(self._level(name) - 1, 0)
        self._levels.pop(name, None)
        self._levels[name] = level, time.monotonic()
        if len(self._levels) > _MOST_REMEMBERED:
            del self._levels[next(iter(self._levels))]

    def _level(self, name: str) -> float:
        left, then = self._levels.get(name, (self._size, time.monotonic()))
        return min(left + (time.monotonic() - then) * self._size / 60, self._size)


class BadKeys:
    """Many may share an address, so its tries are slowed and not refused, and a key that has been
    good does not wait."""

    def __init__(self) -> None:
        self._failures = Buckets(_BAD_KEYS_A_MINUTE)
        self._next_turns: dict[str, float] = {}
        self._good: set[int] = set()

    async def wait_for_turn(self, address: str, offered: tuple[str, ...]) -> None:
        if hash(offered) in self._good or not self._failures.seconds_until_one(address):
            return
        now = time.monotonic()
        self._next_turns = {own: turn for own, turn in self._next_turns.items() if turn > now}
        turn = self._next_turns.get(address, now) + _BETWEEN_TRIES
        if turn - now > _LONGEST_WAIT:
            raise RateLimitedError("too many bad keys come from this address", ceil(turn - now))
        self._next_turns[address] = turn
        await sleep(turn - now)

    def note(self, address: str, offered: tuple[str, ...], is_good: bool) -> None:
        if not is_good:
            self._failures.spend(address)
            self._good.discard(hash(offered))
            return
        if len(self._good) > _MOST_REMEMBERED:
            self._good.clear()
        self._good.add(hash(offered))
