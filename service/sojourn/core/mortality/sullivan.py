"""Sullivan's health expectancy, and Stallard's (2014) split of its change."""

from typing import NamedTuple

import numpy as np

from sojourn.core.arrays import Array, interval_of, ratio
from sojourn.core.mortality.life_table import OrdinaryTable, accumulate


def band_shares(table: OrdinaryTable, bands: Array) -> Array:
    """`[batch, age, band]`: how each row's years divide among the bands that start at `bands`.

    A band edge inside a row splits it as a constant force would.
    """
    ends = np.append(table.ages[1:], np.inf)
    reach = (
        np.clip(np.append(bands, np.inf), table.ages[:, None], ends[:, None]) - table.ages[:, None]
    )
    force = np.maximum(table.rates, 1e-9)[..., None]
    before = np.expm1(-force * reach) / np.expm1(-force * (ends - table.ages)[:, None])
    return np.asarray(np.diff(before, axis=-1))


def years_in_bands(table: OrdinaryTable, bands: Array) -> Array:
    """`[batch, age, band]`: the years that someone of each age will live in each band."""
    return accumulate(1 - table.dying, table.years_lived[..., None] * band_shares(table, bands))


def mortality_variance(
    table: OrdinaryTable, bands: Array, prevalence: Array, deaths: Array
) -> Array:
    """`[batch, age, state]`: the variance due to the counts of deaths `[batch, age]`.

    It is Chiang's for closed rows, and Silcocks' for the open one: years^2 / deaths. A row with no
    deaths adds none.
    """
    in_row = band_shares(table, bands) @ prevalence
    later = np.roll(years_in_bands(table, bands) @ prevalence, -1, axis=1)
    sensitivity = (table.widths - table.years_if_dying)[..., None] * in_row + later
    variance = ratio(table.dying**2 * (1 - table.dying), deaths, 0)
    parts = sensitivity**2 * variance[..., None]
    parts[:, -1] = ratio((table.years_if_dying[:, -1:] * in_row[:, -1]) ** 2, deaths[:, -1:], 0)
    return accumulate((1 - table.dying) ** 2, parts)


def expectancy_variance(table: OrdinaryTable, deaths: Array) -> Array:
    """`[batch, age]`: the same, of life expectancy."""
    return mortality_variance(table, table.ages[:1], np.ones((1, 1)), deaths)[..., 0]


class Survey(NamedTuple):
    """Prevalence, on bands that two surveys share."""

    prevalence: Array
    """`[batch, band, state]`"""
    variance: Array
    """`[batch, own band, state]`"""
    own_bands: Array
    """`[band, own band]`: 1 where the shared band lies in the survey's own."""

    def total(self, weights: Array) -> tuple[Array, Array]:
        """The weighted sum of prevalence `[batch, state]`, and its variance.

        The ages in one of the survey's bands share one estimate, so their weights add first.
        """
        spread = (weights @ self.own_bands)[..., None] ** 2
        variance = np.where(spread > 0, spread * self.variance, 0).sum(axis=1)
        return (weights[..., None] * self.prevalence).sum(axis=1), variance


def difference(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """Of two independent estimates, each with its variance."""
    return first[0] - second[0], first[1] + second[1]


def decompose(
    years_before: Array, years_after: Array, before: Survey, after: Survey
) -> dict[str, tuple[Array, Array]]:
    """Each part with its variance, from the years `[batch, band]` lived in each band."""
    start = before.total(years_before)
    end = after.total(years_after)
    return {
        "before": start,
        "after": end,
        "change": difference(end, start),
        "survival_increment": before.total(years_after - years_before),
        "morbidity_decrement": difference(before.total(years_after), end),
    }


def in_finer_rows(table: OrdinaryTable, edges: Array) -> tuple[Array, Array]:
    """`[batch, row]`: the chance of dying, and the years lived by one who starts it, in rows that
    start at `edges`. A row is split as in `band_shares`, so every total stays as it was."""
    row, widths = interval_of(table.ages, edges), np.append(np.diff(edges), np.inf)
    is_open, into = row == len(table.ages) - 1, edges - table.ages[row]
    staying = (1 - table.dying[:, row]) ** ratio(np.ones(1), table.widths[row], 0)
    staying = np.where(is_open, np.exp(-table.rates[:, -1:]), staying)
    years = table.years_lived[:, row] * band_shares(table, edges)[:, row, np.arange(len(row))]
    return 1 - staying**widths * (widths < np.inf), ratio(years, staying**into, 0)
