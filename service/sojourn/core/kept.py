"""Set-up that is made once for each content, and kept while there is room."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence
from threading import Lock
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Kept(Generic[T]):
    """What was used longest ago goes first. Nobody may change what is kept."""

    def __init__(self, most: float, weight: Callable[[T], float] = lambda _: 1):
        self._most, self._weight = most, weight
        self._items: OrderedDict[Hashable, tuple[T, float]] = OrderedDict()
        self._held = 0.0
        self._lock = Lock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        return self.each([key], lambda _: [make()])[0]

    def each(self, keys: Sequence[Hashable], make: Callable[[list[int]], Iterable[T]]) -> list[T]:
        """`make` is given the places of the keys that are not kept."""
        found: dict[int, T] = {}
        with self._lock:
            for place, key in enumerate(keys):
                if item := self._items.get(key):
                    self._items.move_to_end(key)
                    found[place] = item[0]
        if missing := [place for place in range(len(keys)) if place not in found]:
            for place, made in zip(missing, make(missing), strict=True):
                found[place] = made
                self._keep(keys[place], made)
        return [found[place] for place in range(len(keys))]

    def _keep(self, key: Hashable, made: T) -> None:
        weight = self._weight(made)
        with self._lock:
            if key not in self._items and weight <= self._most / 4:
                self._items[key] = made, weight
                self._held += weight
                while self._held > self._most:
                    self._held -= self._items.popitem(last=False)[1][1]


Keeping = Callable[[Hashable, Callable[[], Any]], Any]
"""Given a key and a way to make something: it, made now or before."""


def afresh(key: Hashable, make: Callable[[], T]) -> T:
    return make()


def bytes_in(value: object) -> int:
    """Of the arrays in it, in its tuples and in its fields."""
    if isinstance(value, np.ndarray):
        return int((value.base if isinstance(value.base, np.ndarray) else value).nbytes)
    parts = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(map(bytes_in, parts))
