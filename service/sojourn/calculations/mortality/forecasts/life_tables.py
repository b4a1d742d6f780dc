"""From a forecast's values to life tables: its ages, its closing, and the table it hands on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.calculations.doubts.plausibility import mortality_doubts, warn_of_expectancies
from sojourn.calculations.doubts.reliance import warn_of_end, warn_of_reliance
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.health.populations import warn_of_high_rates, years_by_age
from sojourn.calculations.mortality.forecasts.request import ForecastRequest
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.core.mortality.graduation import closing_cubic
from sojourn.core.mortality.life_table import OrdinaryTable
from sojourn.core.mortality.old_ages import Kannisto
from sojourn.errors import InvalidRequestError
from sojourn.parameters.builtin import open_content
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.kit.schema import Parameter

_HIGHEST_RATE = 1e6
_CUBIC_POINTS = 3


@dataclass(frozen=True)
class Rows:
    """The result's rows: the first `kept` of those forecast, and then the closing's."""

    request: ForecastRequest
    ages: Array
    is_rate: Mask
    kept: int
    fitted: Indices
    """The forecast rows to which a closing is fitted."""

    @classmethod
    def of(cls, request: ForecastRequest) -> "Rows":
        schedule, closing = request.table.schedule, request.closing
        ages, is_rate = schedule.grid.ages[request.rows], schedule.is_rate[request.rows]
        if closing is None:
            return cls(request, ages, is_rate, len(ages), request.rows[:0])
        widths = schedule.widths[request.rows]
        closed = request.rows < len(schedule.widths) - 1  # the table's own last row has no width
        kept = int((closed & (ages <= closing.from_age)).sum())
        if not kept or ages[kept - 1] + widths[kept - 1] > closing.end_age:
            raise InvalidRequestError(
                "must be the age of a closed row, which ends by end_age", "/closing/from_age"
            )
        later = np.arange(ages[kept - 1] + widths[kept - 1], closing.end_age + 1)
        if closing.method == "cubic":
            fitted = np.arange(kept)[-_CUBIC_POINTS:]
            if kept < _CUBIC_POINTS or (widths[fitted] != 1).any():
                raise InvalidRequestError(
                    "the cubic needs three single ages up to it", "/closing/from_age"
                )
        else:
            fitted = np.flatnonzero(closed & (ages >= closing.fit_from))
            if len(fitted) < 2:
                raise InvalidRequestError("leaves fewer than two rows to fit", "/closing/fit_from")
        as_rates = request.table.measure == "rate" and closing.method != "cubic"
        is_rate = np.append(is_rate[:kept], np.full(len(later), as_rates))
        return cls(request, np.append(ages[:kept], later), is_rate, kept, fitted)

    def closed(self, values: Array) -> Array:
        """Forecast values `[..., row]`, with the closing in place of the oldest."""
        schedule, closing = self.request.table.schedule, self.request.closing
        if closing is None:
            return values
        rows, later = self.request.rows[self.fitted], self.ages[self.kept :]
        ages = schedule.grid.ages[rows]
        forces = schedule.forces(values[..., self.fitted], ages, np.full(len(rows), 0.5))
        if closing.method == "cubic":
            tail = closing_cubic(ages, -np.expm1(-forces), later)
        else:
            tail = Kannisto.fit(ages + schedule.widths[rows] / 2, forces).forces(later + 0.5)
            tail = tail if self.is_rate[-1] else -np.expm1(-tail)
        return np.concatenate([values[..., : self.kept], tail], axis=-1)

    def shares(self, given: Array) -> Array:
        """Each row's ax, from that of the forecast rows `[..., row]`."""
        halves = np.full((*given.shape[:-1], len(self.ages) - self.kept), 0.5)
        return np.concatenate([given[..., : self.kept], halves], axis=-1)

    def _table(self, values: Array, shares: Array) -> OrdinaryTable:
        flat = values.reshape(-1, values.shape[-1])
        shares = np.broadcast_to(shares, values.shape).reshape(flat.shape)
        return OrdinaryTable.of(self.ages, flat, self.is_rate, shares)

    def life_expectancy(self, values: Array, shares: Array) -> Array:
        years = self._table(values, shares).life_expectancy[:, 0].reshape(values.shape[:-1])
        return np.where(np.isfinite(years), years, np.nan)

    @property
    def _ends_as_given(self) -> bool:
        last_row = len(self.request.table.schedule.widths) - 1
        return not self.request.closing and self.request.rows[-1] == last_row

    def warn(
        self, cases: Sequence[Case[Any]], bases: Sequence[Basis], values: Array, shares: Array
    ) -> None:
        """Judge values `[case, year, row]` in the last year, when most reach the oldest ages."""
        warn_of_high_rates(cases, self._table(values, shares[:, None]))
        warns = [case.warn for case in cases]
        last = self._table(values[:, -1], shares)
        warn_of_expectancies(warns, self.ages[0], last.life_expectancy[:, 0])
        if self._ends_as_given:
            warn_of_reliance(bases, years_by_age(last), self.request.base)
            return
        closing = self.request.closing
        remedy = "raise the closing's end_age" if closing else "widen ages, or give a closing"
        if not closing or closing.method != "cubic":
            warn_of_end(warns, years_by_age(last), self.ages[-1], remedy)
        for warn, own, own_shares in zip(warns, values[:, 0], shares, strict=True):
            no_deaths = np.full(len(own), np.nan)
            for doubt in mortality_doubts(self._table(own, own_shares), no_deaths, "mortality"):
                warn(*doubt)

    def as_table(self, years: Array, values: Array, shares: Array, **about: Any) -> Parameter:
        """The `mortality_table` of values `[year, row]`."""
        mortality = self.request.table
        by_age: list[dict[str, Any]] = [{"age": age} for age in self.ages.tolist()]
        for row, is_rate, share in zip(by_age, self.is_rate.tolist(), shares.tolist(), strict=True):
            if is_rate != (mortality.measure == "rate"):
                row["measure"] = "rate" if is_rate else "probability"
            if share != 0.5:
                row["ax"] = share
        values = np.minimum(values, _HIGHEST_RATE)
        listed = [
            row | {"year": int(year), "value": value}
            for year, line in zip(years, values.tolist(), strict=True)
            for row, value in zip(by_age, line, strict=True)
        ]
        if self._ends_as_given and "life_expectancy" in mortality.schedule.extras:
            open_rows = listed[len(by_age) - 1 :: len(by_age)]
            expectancies = self._table(values, shares).years_if_dying[:, -1].tolist()
            for row, expectancy in zip(open_rows, expectancies, strict=True):
                row["life_expectancy"] = expectancy if 0.01 <= expectancy <= 200 else None
        fields = mortality.model_dump(include={"type", "measure", "age_basis"})
        return open_content(fields | about | {"rows": listed})
