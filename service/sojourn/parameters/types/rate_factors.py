"""Factors on a basis's rates, such as an experience study finds."""

from collections.abc import Mapping
from functools import cached_property
from math import inf, prod
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from sojourn.core.arrays import INSTANT, Array, interval_of
from sojourn.parameters.kit.schema import FieldError, LivingState, Name, Schema
from sojourn.parameters.types.product import StateList

LAPSE = "lapse"
Scale = Literal["age", "issue_age", "policy_year", "calendar_year", "onset_age", "duration"]
SCALES: tuple[Scale, ...] = get_args(Scale)
OF_A_CLAIM: tuple[Scale, ...] = ("onset_age", "duration")
MOST_FACTORS = 50_000
_MOST_CELLS = 5_000_000

End = Annotated[float, Field(ge=0, le=10_000)]


class Band(Schema):
    usual = ("from", "before")

    from_: End | None = Field(None, alias="from")
    """The first value, in years. Default: any."""
    before: End | None = None
    """The value at which it stops, which is not included. Default: none."""

    @property
    def ends(self) -> tuple[float, float]:
        return (
            -inf if self.from_ is None else self.from_,
            inf if self.before is None else self.before,
        )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.ends[0] >= self.ends[1]:
            raise FieldError("must be above from", "before")
        return self


class RateFactor(Schema):
    usual = ("age",)

    from_: LivingState = Field(alias="from")
    """The state left."""
    to: Name
    """The state entered, or `lapse`."""
    factor: Annotated[float, Field(ge=0, le=1e6)]
    """Multiplies the move's rate, or the force of lapse."""
    age: Band | None = None
    """Only at these attained ages."""
    issue_age: Band | None = None
    """Only for policies issued at these."""
    policy_year: Band | None = None
    """Only in these policy years, counted from 1."""
    calendar_year: Band | None = None
    """Only in these calendar years."""
    onset_age: Band | None = None
    """Only for claims that began at these ages."""
    duration: Band | None = None
    """Only after so many years in claim."""

    @property
    def bands(self) -> dict[Scale, tuple[float, float]]:
        return {name: band.ends for name in SCALES if (band := getattr(self, name))}

    @model_validator(mode="after")
    def _whole_years(self) -> Self:
        for name, ends in self.bands.items():
            if name != "duration" and any(abs(end) < inf and end % 1 for end in ends):
                raise FieldError("needs whole years", name)
            if name in OF_A_CLAIM and self.to == LAPSE:
                raise FieldError("a lapse cannot depend on a claim", name)
        return self


class RateFactors(Schema):
    """They act last, after selection, improvement, termination and a scenario's adjustments."""

    rows: Annotated[list[RateFactor], Field(min_length=1, max_length=MOST_FACTORS)]
    """Where several apply, they multiply. Where none does, the factor is 1."""
    claim_states: StateList | None = None
    """The states of a claim, for `onset_age` and `duration`."""

    @cached_property
    def moves(self) -> list[tuple[str, str]]:
        return list(dict.fromkeys((row.from_, row.to) for row in self.rows))

    @cached_property
    def edges(self) -> dict[Scale, list[float]]:
        """The values at which a factor changes."""
        found: dict[Scale, set[float]] = {name: set() for name in SCALES}
        for row in self.rows:
            for name, ends in row.bands.items():
                found[name].update(end for end in ends if abs(end) < inf)
        return {name: sorted(own) for name, own in found.items()}

    @property
    def follows_claims(self) -> bool:
        return any(self.edges[name] for name in OF_A_CLAIM)

    @cached_property
    def _grid(self) -> Array:
        """`[*scale, move]`, with a first band before each scale's first edge."""
        values = np.ones([len(own) + 1 for own in self.edges.values()] + [len(self.moves)])
        places = {
            name: {edge: place for place, edge in enumerate([-inf, *own, inf])}
            for name, own in self.edges.items()
        }
        for row in self.rows:
            bands = row.bands
            cells: Any = [
                slice(*(places[name][end] for end in bands.get(name, (-inf, inf))))
                for name in SCALES
            ]
            values[*cells, self.moves.index((row.from_, row.to))] *= row.factor
        return values

    def bands_at(self, points: Mapping[Scale, Any]) -> list[Any]:
        """For each scale, the points' bands. One that is not given counts as before them all."""
        return [
            np.searchsorted(edges, np.asarray(points[name]) + INSTANT)
            if edges and name in points
            else np.zeros((), dtype=np.intp)
            for name, edges in self.edges.items()
        ]

    def at(self, points: Mapping[Scale, Any]) -> Array:
        """`[..., move]`, at points that broadcast together."""
        return np.asarray(self._grid[*self.bands_at(points)])

    def issue_bands(self, issue_ages: Array) -> Any:
        return interval_of(np.array([-1, *self.edges["issue_age"]]), issue_ages)

    def for_issue_age(self, age: float) -> "RateFactors | None":
        """Those of one policy, made to hold at any issue age."""
        rows = [
            row.model_copy(update={"issue_age": None})
            for row in self.rows
            if not row.issue_age or row.issue_age.ends[0] <= age + INSTANT < row.issue_age.ends[1]
        ]
        return RateFactors(rows=rows, claim_states=self.claim_states) if rows else None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        for index, row in enumerate(self.rows):
            if (row.onset_age or row.duration) and row.from_ not in (self.claim_states or ()):
                detail = "onset_age and duration are for moves out of one of the claim_states"
                raise FieldError(detail, "rows", index, "from")
        if len(self.moves) * prod(len(own) + 1 for own in self.edges.values()) > _MOST_CELLS:
            raise FieldError(f"their bands make over {_MOST_CELLS:,} combinations", "rows")
        return self
