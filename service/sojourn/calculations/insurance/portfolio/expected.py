"""A basis's own rates, at any ages and times, for lives that are not followed on a lattice."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.modifiers import Modifiers
from sojourn.calculations.insurance.policy.rates import bases_of
from sojourn.calculations.insurance.portfolio.request import PortfolioBasis
from sojourn.contracts.contract import living_states
from sojourn.core.arrays import INSTANT, Array, classes_of, distinct
from sojourn.core.multistate.matrices import exponential, with_row_sums
from sojourn.core.tolerances import NEARLY_CERTAIN
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.basis import values_at
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.processes import generators_at, jump_ages, with_uniform_deaths
from sojourn.parameters.compiled.schedule import LawSchedule, TableSchedule
from sojourn.parameters.types.rate_factors import LAPSE

Places = Mapping[Any, Array]
"""`[cell]` by scale, with `policy_year` from 1; and `stay`, the duration that a table counts."""


class Expected:
    def __init__(self, case: Case[Any], basis: PortfolioBasis):
        self.basis, self.schedule = basis, basis.model.schedule
        self.states, given = self.schedule.states, case.adjustments
        adjustments = {"model": [*given.get("model", ()), *given.get(basis.name, ())]}
        own: Case[Any] = replace(case, request=basis, adjustments=adjustments)
        (self._model,) = bases_of([own])
        self._lapse = case.basis(basis.lapse.schedule, "lapse") if basis.lapse else None
        self._modifiers = Modifiers(basis, self.schedule)
        is_one_table = isinstance(self.schedule, TableSchedule) and self.states.living == 1
        if basis.fractional_ages == "uniform_deaths" and not is_one_table:
            raise InvalidRequestError("is for a mortality table", "/fractional_ages")

    def require_year(self, year: float, pointer: str) -> None:
        self._model.check(year, pointer)

    @cached_property
    def claim_states(self) -> list[str]:
        """Through which the time in claim runs."""
        if clocked := self.basis.clocked_claim:
            living_states(clocked[0], self.states, clocked[1])
            return clocked[0]
        return list(self.states.living_names[1:])

    def moves_from(self, state: str) -> list[str]:
        lapse = self.basis.lapse
        lapses = lapse is not None and state in (lapse.states or self.states.names[:1])
        return [to for origin, to in self.states.transitions if origin == state] + [LAPSE] * lapses

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.schedule, LawSchedule)

    @property
    def is_dated(self) -> bool:
        by_lapse = self._lapse is not None and self._lapse.dated
        return self._model.dated or by_lapse or bool(self.basis.factor_edges("calendar_year"))

    @property
    def months_of_age(self) -> int:
        """Through which its rates do not jump."""
        jumps = jump_ages([self._model], 0, 1, None)
        within_years = (np.abs(jumps - np.rint(jumps)) > INSTANT).any()
        return 1 if within_years or self.basis.fractional_ages == "uniform_deaths" else 12

    def is_timed(self, state: str) -> bool:
        """Whether its table has durations."""
        return bool(self.schedule.timed_states[self.states.names.index(state)])

    def counts_policy_years(self, state: str) -> bool:
        by_factors = self.basis.factor_edges("policy_year")
        return bool(self.basis.selection or by_factors or LAPSE in self.moves_from(state))

    def generators(self, at: Places) -> Array:
        """`[cell, from, to]`"""
        selection = self._modifiers.selection
        year = np.minimum(at["policy_year"] - 1 + INSTANT, len(selection) - 1).astype(np.intp)
        ages = np.minimum(at["age"], self.schedule.end_age)
        years = at["calendar_year"] if self._model.dated else None
        keys = [classes_of(own) for own in (ages, at["stay"], years) if own is not None]
        (first,), kind = distinct(year, *keys)
        points = Points(ages[first], None if years is None else years[first], at["stay"][first])
        read: Any = generators_at
        if self.basis.fractional_ages == "uniform_deaths":
            read = partial(with_uniform_deaths, read)
        rates = read([self._model], points, factors=selection[year[first]])[0][kind]
        rates = self._modifiers.terminated(rates, at["onset_age"], at["duration"])
        return (
            with_row_sums(rates * self._modifiers.factors(at), 0) if self.basis.factors else rates
        )

    def rates(self, state: str, at: Places) -> dict[str, Array]:
        """Per year, by where each move out of the state leads."""
        names = self.states.names
        generators = self.generators(at)[:, names.index(state)]
        return {
            to: generators[:, names.index(to)] if to in names else self.force_of_lapse(state, at)
            for to in self.moves_from(state)
        }

    def force_of_lapse(self, state: str, at: Places) -> Array:
        assert self._lapse
        points = Points(np.floor(at["policy_year"] + INSTANT), at["calendar_year"])
        chances = values_at([self._lapse], points)[0, :, 0]
        force = -np.log1p(-np.minimum(chances, NEARLY_CERTAIN))
        if self.basis.factors:
            force *= self._modifiers.lapse_factors(at)[..., self.states.names.index(state)]
        return np.asarray(force)

    def lasting(self, state: str, years: float, at: Places) -> Array:
        """The chance that a claim which begins in this state, at these places, lasts so long."""
        edges = np.unique([0, years, *self.basis.claim_durations, *self.schedule.durations])
        edges = edges[edges <= years]
        claim = slice(1, self.states.living)
        mix = np.eye(self.states.living)[None, None, self.states.names.index(state), claim]
        for start, width in zip(edges[:-1], np.diff(edges), strict=True):
            elapsed = np.full(len(at["age"]), start)
            later = {"age": at["age"] + start + width / 2, "onset_age": at["age"]}
            rates = self.generators({**at, **later, "duration": elapsed, "stay": elapsed})
            # With a column for all that leaves, so that each row adds up to 0.
            within = np.pad(rates[:, claim, claim], ((0, 0), (0, 1), (0, 1)))
            within[:, :, -1] = -within.sum(axis=-1)
            mix = mix @ exponential(within * width)[:, :-1, :-1]
        return np.asarray(mix.sum(axis=(1, 2)))
