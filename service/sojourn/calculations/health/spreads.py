"""How far a figure made from life tables and surveys might be from its estimate.

A survey or a count of deaths is moved by one standard error at a time, and the changes in the
figure add in squares. A forecast is drawn as whole futures. Where two populations read the same
rows of one table, its error moves both together, so a scenario's gain is not judged as if it came
from a second survey.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, repeat
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.engine.sources import DEATHS, FORECAST, SURVEY
from sojourn.calculations.engine.uncertainty import Uncertainty, tail_of
from sojourn.calculations.health.populations import Populations, Surveyed
from sojourn.core.arrays import Array, even_normals, interval_of, ratio
from sojourn.parameters.types.model import AgeTable

NOISE = 1e-6  # years: the most that rounding leaves in a figure found by nudging

_NUDGE = 1e-3  # of a standard error
_AT_ONCE = 100


@dataclass(frozen=True)
class Side:
    """One population, in one case."""

    people: Populations
    deaths: bool = False
    """Whether chance in its counts of deaths is wanted."""
    open_row: bool = True

    @property
    def member(self) -> Surveyed:
        return self.people.members[0]

    def among(self, members: Sequence[Surveyed]) -> Populations:
        quiet = replace(self.people.cases[0], warn=lambda *_: None)
        return replace(self.people, cases=[quiet] * len(members), members=members, judged=False)


class _Source(NamedTuple):
    name: str
    key: Hashable
    """Equal for sides whose errors are the same."""
    variants: Iterable[Surveyed]


def _key(side: Side, table: AgeTable, ages: Array) -> Hashable:
    grid, years = table.schedule.grid, side.people.points(ages).years
    read = () if years is None or not grid.dated else interval_of(grid.years, years).tolist()
    return table.fingerprint, ages.tobytes(), *read


def _nudged(side: Side, field: str, ages: Array, shocks: Array) -> Iterator[Surveyed]:
    """`shocks` are `[age, shock, channel]`."""
    table: AgeTable = getattr(side.member, field)
    for row, own in zip(table.schedule.rows(ages).tolist(), shocks, strict=True):
        for shock in own:
            values = table.schedule.grid.values.copy()
            values[row] += _NUDGE * shock
            yield side.member.model_copy(update={field: table.with_values(values)})


def _survey(side: Side) -> Iterator[_Source]:
    """A band's states are shares of one sample, so where one is too high, others are too low."""
    if not (table := side.member.prevalence):
        return
    bands, schedule = side.people.bands, table.schedule
    points = side.people.points(bands)
    shares, given = schedule.at(bands[:, None], points), schedule.extra("standard_error", points)
    simple = np.sqrt(shares * (1 - shares) / schedule.extra("sample_size", points))
    errors = np.where(np.isnan(given), simple, given)
    if not np.isnan(errors).any():
        root, healthy = np.sqrt(shares), np.maximum(1 - shares.sum(axis=1), 0)[:, None, None]
        shared = root[:, :, None] * root[:, None] / (1 + np.sqrt(healthy))
        shocks = (np.eye(shares.shape[1]) - shared) * ratio(errors, np.sqrt(1 - shares), 0)[:, None]
        yield _Source(SURVEY, _key(side, table, bands), _nudged(side, "prevalence", bands, shocks))


def _deaths(side: Side) -> Iterator[_Source]:
    """Chiang's variance in closed rows, and Poisson's in the open one."""
    people, table = side.people, side.member.mortality
    deaths, ages = people.deaths()[0], people.table.ages
    if side.deaths and not np.isnan(deaths[:-1]).any():
        surviving = np.append(1 - people.table.dying[0, :-1], side.open_row)
        values = table.schedule.at(ages[:, None], people.points(ages))[:, 0]
        shocks = -values * np.sqrt(ratio(surviving, np.nan_to_num(deaths), 0))
        variants = _nudged(side, "mortality", ages, shocks[:, None, None])
        yield _Source(DEATHS, _key(side, table, ages), variants)


def _forecast(side: Side, asked: Uncertainty, place: int) -> Iterator[_Source]:
    table = side.member.mortality
    if table.forecast_error and side.people.reads_a_forecast(side.member):
        drawn = table.draws(asked.draws, asked.seed + place)
        variants = (side.member.model_copy(update={"mortality": own}) for own in drawn)
        yield _Source(FORECAST, table.forecast_error.model_dump_json(), variants)


class Spread(NamedTuple):
    variance: Array
    """From surveys and counts of deaths; NaN without either."""
    drawn: Array | None
    """`[draw, ...]`: the changes that forecasts bring."""
    sources: set[str]

    def interval(self, estimate: Array, asked: Uncertainty) -> dict[str, Any]:
        if self.drawn is None:
            error = np.sqrt(self.variance)
            reach = NormalDist().inv_cdf((1 + asked.confidence) / 2) * error
            return {"standard_error": error, "lower": estimate - reach, "upper": estimate + reach}
        variance, tail = np.nan_to_num(self.variance), max(tail_of(asked), 0)
        noise = even_normals(asked.draws, np.random.default_rng(asked.seed))
        drawn = estimate + self.drawn + np.multiply.outer(noise, np.sqrt(variance))
        lower, upper = np.quantile(drawn, [tail, 1 - tail], axis=0)
        error = np.sqrt(self.drawn.var(axis=0, ddof=1) + variance)
        return {"standard_error": error, "lower": lower, "upper": upper}


def spread_of(
    sides: Sequence[Side],
    figure: Callable[..., Array],
    asked: Uncertainty,
    sampling: bool = True,
) -> Spread:
    """`figure` takes a `Populations` for each side, and gives `[member, ...]`. Without `sampling`,
    only forecasts count."""
    sources: dict[tuple[str, Hashable], dict[int, Iterable[Surveyed]]] = {}
    for place, side in enumerate(sides):
        for source in (*_survey(side), *_deaths(side)) if sampling else ():
            sources.setdefault(source[:2], {})[place] = source.variants
        # The sides of one forecast share their futures, and another forecast has its own.
        first = [own.member.mortality.forecasts for own in sides].index(
            side.member.mortality.forecasts
        )
        for source in _forecast(side, asked, first):
            sources.setdefault(source[:2], {})[place] = source.variants

    def of(*members: Sequence[Surveyed]) -> Array:
        sides[0].people.cases[0].advance(0)
        return figure(*(side.among(own) for side, own in zip(sides, members, strict=True)))

    (estimate,) = of(*([side.member] for side in sides))
    squares, drawn = [], []
    for (name, _), varied in sources.items():
        own = (varied.get(place, repeat(side.member)) for place, side in enumerate(sides))
        together, parts = zip(*own, strict=False), []
        while some := list(islice(together, _AT_ONCE)):
            parts.append(of(*zip(*some, strict=True)) - estimate)
        if name == FORECAST:
            drawn.append(np.concatenate(parts))
        else:
            squares.append(((np.concatenate(parts) / _NUDGE) ** 2).sum(axis=0))
    variance = np.sum(squares, axis=0) if squares else np.full(estimate.shape, np.nan)
    return Spread(variance, np.sum(drawn, axis=0) if drawn else None, {own for own, _ in sources})
