"""A data set's rows by person and time, with faults reported by person and row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.core.arrays import Array, Indices, Mask
from sojourn.errors import Fault, FaultyPeopleError, InvalidRequestError
from sojourn.parameters.types.datasets import Dataset


@dataclass(frozen=True)
class Visits:
    """Arrays are `[visit]`, with each person's visits together and in order."""

    data: Dataset
    rows: Indices
    """The place of each among the data's rows."""
    person: Indices
    time: Array

    @classmethod
    def of(cls, data: Dataset, deaths: Mask | None = None) -> "Visits":
        """`deaths` marks the rows that may have the same time as the person's last interview."""
        if not {"id", "time"} <= set(data.frame):
            raise InvalidRequestError("every row needs an id and a time", "/data/rows")
        person = data.frame["id"].factorize()[0]
        rows = np.argsort(person, kind="stable")
        visits = cls(data, rows, person[rows], data.frame["time"].to_numpy()[rows])
        visits.refuse(np.isnan(visits.time) | (visits.person < 0), "the id or the time is missing")
        repeated = ~visits.first & (visits.gap == 0)
        if deaths is not None and repeated.any():
            # A file that is sorted by time may list the death first.
            late = np.flatnonzero(repeated & ~deaths[rows] & np.roll(deaths[rows], 1))
            rows[late - 1], rows[late] = rows[late], rows[late - 1]
            repeated &= ~deaths[rows] | np.roll(deaths[rows], 1)
        hint = "" if deaths is None else " (a death may have it, if its state is in exact_entry)"
        visits.refuse(repeated, f"a second visit at the same time{hint}")
        visits.refuse(
            ~visits.first & (visits.gap < 0), "the time is before that of their row above"
        )
        visits.refuse(visits.gap > 200, "more than 200 years have passed: times are in years")
        visits.refuse(visits.weights < 0, "the weight is negative")
        if not visits.weights.any():
            raise InvalidRequestError("every weight is zero", "/data/rows")
        return visits

    def refuse(self, bad: Mask, detail: str) -> None:
        rows = np.sort(self.rows[bad])
        if rows.size:
            ids = self.data.frame["id"]
            first = rows[:20].tolist()
            more = f" ({len(rows):,} such rows)" if len(rows) > 1 else ""

            def refusal(whose: Callable[[int], str]) -> InvalidRequestError:
                faults = [
                    Fault(f"/data/rows/{r}", f"{whose(r)}row {r + 1}: {detail}") for r in first
                ]
                return InvalidRequestError(faults[0].detail + more, errors=faults)

            named = refusal(lambda row: f"person {ids.iloc[row]!r}, ")
            raise FaultyPeopleError(named, nameless=refusal(lambda _: ""))

    def where(self, keep: Mask) -> "Visits":
        return Visits(self.data, self.rows[keep], self.person[keep], self.time[keep])

    @cached_property
    def first(self) -> Mask:
        return np.asarray(np.diff(self.person, prepend=-2) != 0)

    @property
    def last(self) -> Mask:
        return np.roll(self.first, -1)

    @cached_property
    def gap(self) -> Array:
        """Years since the person's visit before; 0 for their first."""
        return np.diff(self.time, prepend=0) * ~self.first

    def latest(self, known: Mask) -> Indices:
        """The person's latest visit so far at which `known` holds, or else their first."""
        return np.maximum.accumulate(np.where(known | self.first, np.arange(len(known)), 0))

    def carried(self, column: Any, advancing: bool = False) -> Array:
        """Numbers with each gap filled from the visit before; `advancing` adds the time since."""
        values = np.asarray(column, dtype=float)[self.rows]
        source = self.latest(~np.isnan(values))
        return np.asarray(values[source] + (self.time - self.time[source]) * advancing)

    def observed_ages(self) -> list[float] | None:
        """The youngest and the oldest age seen, if the rows give ages in years."""
        column = self.data.frame.get("age", self.data.further().get("age"))
        if column is None or column.dtype != float:
            return None
        ages = self.carried(column, advancing=True)
        if np.isnan(ages).all() or np.nanmin(ages) < 0 or np.nanmax(ages) > 200:
            return None
        return [float(np.floor(np.nanmin(ages))), float(np.ceil(np.nanmax(ages)))]

    @cached_property
    def weights(self) -> Array:
        if "weight" not in self.data.frame:
            return np.ones(len(self.rows))
        weights = self.carried(self.data.frame["weight"])
        self.refuse(np.isnan(weights), "the weight is missing, though other rows have one")
        return weights

    @property
    def surveyed(self) -> bool:
        """Whether there are weights other than 1, clusters or strata."""
        return bool((self.weights != 1).any() or {"cluster", "stratum"} & set(self.data.frame))

    def sampling(self) -> tuple[Indices, Indices]:
        """Each visit's cluster (by default, its person) and stratum, as the person's first row
        has them."""
        frame = self.data.frame
        own_first = self.rows[self.latest(self.first)]
        codes = {
            name: frame[name].factorize()[0][own_first]
            for name in ("cluster", "stratum")
            if name in frame
        }
        for name, values in codes.items():
            self.refuse(
                (values < 0) & self.first, f"the {name} is missing, though other people have one"
            )
        stratum = codes.get("stratum", 0 * self.person)
        cluster = codes.get("cluster", self.person)
        return np.unique(stratum * (cluster.max() + 1) + cluster, return_inverse=True)[1], stratum


def subdivide(counts: Indices) -> tuple[Indices, Indices]:
    """For each of the parts: which whole it is of, and its place in that."""
    whole = np.repeat(np.arange(len(counts)), counts)
    return whole, np.arange(len(whole)) - (np.cumsum(counts) - counts)[whole]
