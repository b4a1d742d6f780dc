"""A continuous-time model, with a law for each transition."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import Field

from sojourn.core.arrays import Array
from sojourn.limits import Limits
from sojourn.parameters.compiled.grid import Points
from sojourn.parameters.compiled.schedule import LawSchedule, States, require_state
from sojourn.parameters.kit.matrices import Matrix, covariance_matrix
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Age,
    AgeRange,
    Coefficient,
    FieldError,
    LivingState,
    Name,
    Number,
    Schema,
    State,
    later_field,
    listing,
    require_distinct,
)
from sojourn.parameters.types.categories import (
    by_category,
    indicator_values,
    making_room,
    overlapping,
)
from sojourn.parameters.types.fitted import FitRecord, StartMix, normal_shocks
from sojourn.parameters.types.forecast_error import ForecastError
from sojourn.parameters.types.laws import GompertzMakeham, LogLinear, Variables, tabulated
from sojourn.parameters.types.model import Compiled
from sojourn.parameters.types.mortality_table import MortalityTable
from sojourn.parameters.types.terms import Pieces, Spline, Term

CLOCKS = ("age", "year", "time")
"""The variables that advance by a year each year."""


class LawTransition(Schema):
    from_: LivingState = Field(alias="from")
    """The state left."""
    to: State
    """The state entered."""
    law: Annotated[
        GompertzMakeham | LogLinear | MortalityTable, Field(discriminator="type"), Referable()
    ]
    """Its rate. A table by age, such as a graduation's, gives a constant rate over each row."""


class UncertainTerm(Schema):
    from_: LivingState = Field(alias="from")
    """The state left."""
    to: State
    """The state entered, by a transition with a `log_linear` law."""
    term: Name
    """`intercept`, `age`, `year`, one of the law's coefficients, or a term's factors joined
    by `:`."""


class Covariance(Schema):
    """The uncertainty of a model's coefficients, from which draws are made."""

    terms: Annotated[list[UncertainTerm], Field(min_length=1)]
    """The coefficients."""
    matrix: Matrix
    """Their covariance matrix."""


Range = Annotated[list[Number], Field(min_length=2, max_length=2)]


class IntensityLaws(Compiled[LawSchedule]):
    """A continuous-time model with a law for each transition."""

    type: Literal["intensity_laws"]
    states: Annotated[list[Name], Field(min_length=2)]
    """The states. One with no way out is absorbing."""
    transitions: Annotated[list[LawTransition], Field(min_length=1)]
    """The possible moves."""
    covariates: dict[Name, Coefficient | Name] = {}
    """The value of each covariate that a law uses. A category is given by its level, as in
    `"sex": "female"`, or by its indicators, as in `"sex=female": 1`."""
    first_age: Age = 0.0
    """The youngest age, in years, at which the laws apply."""
    end_age: Age = 130.0
    """The age, in years, at which the laws stop and the closure takes over."""
    step: Annotated[float, Field(ge=1 / 12, le=10)] = 1.0
    """Years between the ages of a result. It does not affect accuracy."""

    covariance: Covariance | None = None
    """For intervals. A panel fit supplies it."""
    observed_ages: AgeRange | None = None
    """The youngest and oldest age, in years, in the data behind the model. A fit supplies them,
    and results say how much rests on other ages."""

    observed_ranges: dict[Name, Range] | None = later_field()
    """The same for `year`, `time` and each numeric covariate."""
    indicators: list[Name] | None = later_field()
    """All those of its categories, as `name=level`, reference levels too. A fit supplies them."""

    splines: list[Spline] | None = later_field()
    """The splines whose columns the laws' `terms` name."""
    pieces: list[Pieces] | None = later_field()
    """The bands that they name."""
    time_origin: Coefficient | None = later_field()
    """The age, in years, at which the factor `time` is 0. A reference may set it among its
    `covariates`. A life table can do without it: time is then `first_time` at its first age."""
    first_time: Coefficient | None = later_field()
    """That time, in years. Default 0."""
    start_mix: StartMix | None = later_field()
    """The mix of states from which a life table starts, unless it is given another."""
    fit: FitRecord | None = later_field()
    """For likelihood-ratio tests. A panel fit supplies it."""

    @cached_property
    def _indicators(self) -> list[str]:
        named = [
            name for move in self.transitions for name in getattr(move.law, "coefficients", ())
        ]
        named += [factor for term, _ in self._terms() for factor in term.factors]
        shaped = {name for shape in self._shapes for name in shape.column_names}
        every = (*self.covariates, *(self.indicators or ()), *named)
        return [name for name in dict.fromkeys(every) if "=" in name and name not in shaped]

    @property
    def values(self) -> dict[str, float]:
        """The covariates as numbers. Once a category is given, its other levels are off."""
        levels = by_category(self._indicators)
        chosen = {
            name: own
            for name, own in self.covariates.items()
            if name in levels and (isinstance(own, str) or f"{name}={own:.15g}" in levels[name])
        }
        numbers = {n: own for n, own in self.covariates.items() if n not in chosen}
        for name, own in numbers.items():
            if isinstance(own, str):
                raise FieldError("must be a number, since it is not a category", "covariates", name)
        off = {own: 0.0 for group in levels.values() if numbers.keys() & group for own in group}
        return off | cast(dict[str, float], numbers) | indicator_values(self._indicators, chosen)

    def _changed(self, **fields: Any) -> Self:
        model = self.model_copy(update=fields)
        model._schedule = model._compiled()
        return model

    def at_covariates(self, values: Mapping[str, float | str]) -> Self:
        values = dict(values)
        changes = {}
        if "time" in self._clocks() and not isinstance(values.get("time_origin", ""), str):
            changes["time_origin"] = values.pop("time_origin")
        current = self.values
        given = indicator_values(current, values)
        lowered = making_room(current, given) if self.fit or self.covariance else {}
        return self._changed(covariates=current | lowered | given, **changes)

    def starting_at(self, age: float) -> Self:
        """For people who are followed from this age."""
        if not self.schedule.needs_time_origin:
            return self
        return self._changed(time_origin=age - (self.first_time or 0))

    def fitted_mix(self, age: float, year: float | None) -> dict[str, float] | None:
        point = Points(np.array(age), None if year is None else np.array(year))
        if not self.start_mix:
            return None
        return self.start_mix.shares(self._variables().at(point.ages, point))

    @property
    def is_fitted(self) -> bool:
        return self.covariance is not None

    @property
    def forecasts(self) -> list[ForecastError]:
        tables = (move.law for move in self.transitions if isinstance(move.law, MortalityTable))
        return [error for table in tables for error in table.forecasts]

    @property
    def uncertainty(self) -> object | None:
        return self.covariance or self.forecasts or None

    def _drawn_laws(
        self, move: LawTransition, shocks: Array, seed: int
    ) -> Iterator[GompertzMakeham | LogLinear | MortalityTable]:
        """`shocks` are `[draw, term of the covariance]`."""
        if isinstance(move.law, MortalityTable):
            yield from move.law.draws(len(shocks), seed)
            return
        terms = self.covariance.terms if self.covariance else []
        for amounts in shocks.tolist():
            own: dict[str, float] = defaultdict(float)
            for term, amount in zip(terms, amounts, strict=True):
                own[term.term] += amount * ((term.from_, term.to) == (move.from_, move.to))
            yield move.law.shifted(own) if isinstance(move.law, LogLinear) else move.law

    def draws(self, count: int, seed: int) -> Iterator[Self]:
        random = np.random.default_rng(seed)
        shocks: Array = np.empty((count, 0))
        if self.covariance:
            shocks = normal_shocks(self.covariance.matrix, count, random)
        mixes = self.start_mix.draws(count, random) if self.start_mix else [None] * count
        drawn = (self._drawn_laws(move, shocks, seed) for move in self.transitions)
        for mix, *laws in zip(mixes, *drawn, strict=True):
            transitions = [
                move.model_copy(update={"law": law})
                for move, law in zip(self.transitions, laws, strict=True)
            ]
            yield self._changed(transitions=transitions, start_mix=mix)

    def compile(self, limits: Limits) -> LawSchedule:
        limits.check("max_states", len(self.states), "states")
        self._check_transitions()
        self._check_factors()
        self._check_covariance()
        return self._compiled()

    @property
    def _shapes(self) -> list[Spline | Pieces]:
        return [*(self.splines or ()), *(self.pieces or ())]

    def _variables(self) -> Variables:
        return Variables(self.values, self._shapes, self.time_origin or 0.0)

    def _terms(self) -> Iterator[tuple[Term, tuple[str | int, ...]]]:
        """Each with its path in the model."""
        for index, move in enumerate(self.transitions):
            if isinstance(move.law, LogLinear):
                for place, term in enumerate(move.law.terms or ()):
                    yield term, ("transitions", index, "law", "terms", place)
        for place, term in enumerate(self.start_mix.terms if self.start_mix else ()):
            yield term, ("start_mix", "terms", place)

    def _clocks(self) -> set[str]:
        """Those on which its terms depend. A covariate with a clock's name is a covariate."""
        used = {factor for term, _ in self._terms() for factor in term.factors}
        used |= {shape.of for shape in self._shapes}
        return used.intersection(CLOCKS).difference(self.covariates)

    def _breaks(self, clocks: Collection[str]) -> list[float]:
        origins = {"age": 0.0, "time": self.time_origin or 0.0}
        return [
            origins[pieces.of] + cut
            for pieces in self.pieces or ()
            if pieces.of in origins and pieces.of in clocks
            for cut in pieces.cuts
        ]

    def _compiled(self) -> LawSchedule:
        laws = [transition.law for transition in self.transitions]
        tables = [law.schedule for law in laws if isinstance(law, MortalityTable)]
        first_age = max([self.first_age, *(table.first_age for table in tables)])
        if self.end_age < first_age + 0.01:
            raise FieldError(f"must be above the first age, {first_age:g}", "end_age")
        notes = [note for table in tables for note in table.notes]
        bases = sorted(filter(None, {self.age_basis, *(table.age_basis for table in tables)}))
        if len(bases) > 1:
            notes.append(("age_bases_mixed", f"the model mixes the age bases {', '.join(bases)}"))
        variables = self._variables()
        notes += self._doubts_of_covariates()
        clocks = self._clocks()
        return LawSchedule(
            states=States.of(self.states, [(move.from_, move.to) for move in self.transitions]),
            laws=[
                tabulated(law) if isinstance(law, MortalityTable) else law.law(variables)
                for law in laws
            ],
            first_age=first_age,
            end_age=self.end_age,
            step=self.step,
            dated="year" in clocks
            or any(table.dated for table in tables)
            or any(isinstance(law, LogLinear) and law.year_slope != 0 for law in laws),
            tables=tables,
            breaks=self._breaks(clocks),
            breaks_yearly=any(pieces.of == "year" for pieces in self.pieces or ()),
            needs_time_origin="time" in clocks and self.time_origin is None,
            observed_ages=self._ages_seen(),
            observed_years=(self.observed_ranges or {}).get("year")
            if "year" not in self.values
            else None,
            age_basis=bases[0] if len(bases) == 1 else self.age_basis,
            notes=notes,
        )

    def _ages_seen(self) -> list[float] | None:
        """A fit's own clock was seen only for as long as its panel was followed."""
        times = (self.observed_ranges or {}).get("time")
        if times is None or self.time_origin is None or "time" not in self._clocks():
            return self.observed_ages
        youngest, oldest = self.observed_ages or (-np.inf, np.inf)
        return [
            max(youngest, self.time_origin + times[0]),
            min(oldest, self.time_origin + times[1]),
        ]

    def _doubts_of_covariates(self) -> Iterator[tuple[str, str]]:
        values = self.values
        for name in overlapping(values) if self.fit or self.covariance else ():
            yield (
                "levels_overlap",
                f"more than one level of {name!r} is on, which the fit saw in nobody: choose one "
                f'by its name, as in "{name}": "<level>"',
            )
        for name, (least, most) in (self.observed_ranges or {}).items():
            if name in values and not least <= values[name] <= most:
                yield (
                    "covariate_extrapolated",
                    f"{name} is {values[name]:g}, and the model's data ran from {least:g} to "
                    f"{most:g}",
                )

    def _check_transitions(self) -> None:
        require_distinct(self.states, "the state", "states")
        pairs = [(move.from_, move.to) for move in self.transitions]
        require_distinct(pairs, "the transition", "transitions")
        for index, move in enumerate(self.transitions):
            at = ("transitions", index)
            require_state(move.from_, self.states, *at, "from")
            require_state(move.to, self.states, *at, "to")
            if move.from_ == move.to:
                raise FieldError(f"staying in {move.to!r} is implied, and has no law", *at)
            if isinstance(move.law, MortalityTable) and len(move.law.schedule.durations) > 1:
                raise FieldError(
                    "a select table cannot be a law: use a transition_table", *at, "law"
                )
            if (
                isinstance(move.law, MortalityTable)
                and np.isnan(move.law.schedule.grid.values).any()
            ):
                raise FieldError("has an age with zero exposure: graduate it first", *at, "law")

    def _known_factors(self) -> set[str]:
        """The clocks, the covariates, and the columns of splines and pieces."""
        known = {*CLOCKS, *self.values}
        for field in ("splines", "pieces"):
            for index, shape in enumerate(getattr(self, field) or ()):
                if shape.of not in (*CLOCKS, *self.covariates):
                    raise FieldError("is neither a clock nor a covariate", field, index, "of")
                if not known.isdisjoint(shape.column_names):
                    raise FieldError("the name is taken", field, index, "name")
                known.update(shape.column_names)
        return known

    def _check_law(self, law: LogLinear) -> None:
        for name in law.coefficients:
            if name not in self.values:
                raise FieldError(f"the covariate {name!r} needs a value", "covariates")
        for term in law.terms or ():
            if law.term_names.count(term.name) > 1:
                raise FieldError(f"a law has the term {term.name!r} twice", "transitions")

    def _check_factors(self) -> None:
        known = self._known_factors()
        used = {shape.of for shape in self._shapes}
        for move in self.transitions:
            if isinstance(move.law, LogLinear):
                self._check_law(move.law)
                used.update(move.law.coefficients)
        for term, path in self._terms():
            used.update(term.factors)
            if unknown := set(term.factors) - known:
                detail = f"{min(unknown)!r} is not among {listing(sorted(known), 30)}"
                raise FieldError(detail, *path, "factors")
        # A reference category has no coefficient.
        if unused := {name for name in self.values.keys() - used if "=" not in name}:
            raise FieldError(
                "no law has a coefficient for this covariate", "covariates", min(unused)
            )
        if self.start_mix:
            living = list(dict.fromkeys(move.from_ for move in self.transitions))
            for index, state in enumerate(self.start_mix.states):
                require_state(state, living, "start_mix", "states", index)

    def _check_covariance(self) -> None:
        if not self.covariance:
            return
        own = {(m.from_, m.to): m.law for m in self.transitions if isinstance(m.law, LogLinear)}
        for index, term in enumerate(self.covariance.terms):
            law = own.get((term.from_, term.to))
            if law is None or term.term not in law.term_names:
                raise FieldError("no log_linear law has this term", "covariance", "terms", index)
        covariance_matrix(
            self.covariance.matrix, len(self.covariance.terms), "covariance", "matrix"
        )
