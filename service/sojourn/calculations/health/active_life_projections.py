"""Beekman and Frye's (1991) two projections of active life expectancy."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Request, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
    last_row,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import IN_YEARS, Row, TableSpec
from sojourn.parameters.schema import (
    FieldError,
    Fraction,
    Name,
    Schema,
    Year,
    Years,
    require_distinct,
)


class ProjectedLife(Schema):
    year: Year
    """The calendar year."""
    value: Years
    """Life expectancy, in years."""


class Alternative(Schema):
    """One projection of life expectancy, with the assumptions to apply to it."""

    name: Name
    """Names the alternative in results and in overrides."""
    life_expectancies: Annotated[list[ProjectedLife], Field(min_length=1, max_length=500)]
    """By year. Between years they are interpolated linearly."""
    share: Fraction
    """The active fraction of life expectancy: always, or in the first year under a fixed gain."""
    gain: Annotated[float, Field(ge=-50, le=50)] | None = None
    """The active years gained in each `gain_period`. Without it, there is no fixed-gain method."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct(
            (row.year for row in self.life_expectancies), "the year", "life_expectancies"
        )
        return self


class ActiveLifeRequest(Request):
    alternatives: Annotated[list[Alternative], Field(min_length=1, max_length=100)]
    """The projections to make."""
    gain_period: Annotated[float, Field(ge=1, le=200)] = 25.0
    """The years over which each `gain` is made."""
    years: Annotated[list[Year], Field(min_length=1, max_length=500)] | None = None
    """The calendar years to report. Default: each alternative's own."""

    @model_validator(mode="after")
    def _covered(self) -> Self:
        require_distinct(
            (item.name for item in self.alternatives), "the name", "alternatives", "name"
        )
        for alternative in self.alternatives if self.years else ():
            own = [row.year for row in alternative.life_expectancies]
            if self.years and not min(own) <= min(self.years) <= max(self.years) <= max(own):
                raise FieldError(
                    f"{alternative.name!r} covers only {min(own)} to {max(own)}", "years"
                )
        return self

    def years_of(self, alternative: Alternative) -> tuple[int, ...]:
        return tuple(sorted(set(self.years or (row.year for row in alternative.life_expectancies))))

    def shape(self) -> tuple[tuple[str, tuple[int, ...]], ...]:
        return tuple((item.name, self.years_of(item)) for item in self.alternatives)

    def cells(self) -> int:
        return 2 * sum(len(years) for _, years in self.shape())


class ActiveLife(Row):
    """Projected years, at the age that the life expectancies are for."""

    alternative: str
    """The alternative's name."""
    method: Literal["fixed_share", "fixed_gain"]
    """How active years were projected."""
    year: int
    """The calendar year."""
    life_expectancy: Annotated[float, IN_YEARS]
    """In years."""
    active_years: Annotated[float, IN_YEARS]
    """Years of independence."""
    dependent_years: Annotated[float, IN_YEARS]
    """The rest of life expectancy."""


def _batch(cases: Sequence[Case[ActiveLifeRequest]], report: Report) -> None:
    periods = np.array([[case.request.gain_period] for case in cases])
    for place, (name, wanted) in enumerate(cases[0].request.shape()):
        years, chosen = np.array(wanted), [case.request.alternatives[place] for case in cases]
        series = [
            np.array(sorted((row.year, row.value) for row in a.life_expectancies)) for a in chosen
        ]
        life = np.array([np.interp(years, *points.T) for points in series])[:, None]
        first_year, first_life = np.array([points[0] for points in series]).T[..., None]
        share, gain = np.array([(a.share, a.gain) for a in chosen], dtype=float).T[..., None]
        unbounded = np.stack(
            [share * life[:, 0], share * first_life + gain * (years - first_year) / periods], axis=1
        )
        active = np.clip(unbounded, 0, life)
        for index in np.flatnonzero((np.abs(active - unbounded) > 1e-12).any(axis=(1, 2))).tolist():
            cases[index].warn(
                "gain_capped", f"in {name!r}, active years were kept between 0 and life expectancy"
            )
        report.add(
            "projections",
            *(
                cases,
                {"alternative": [name] * 2, "method": ["fixed_share", "fixed_gain"]},
                {"year": years},
            ),
            life_expectancy=life,
            active_years=active,
            dependent_years=life - active,
            keep=~np.isnan(active),
        )


ACTIVE_LIFE_PROJECTIONS = Calculation(
    name="active-life-projections",
    title="Active life projection",
    summary="Active and dependent years, from projected life expectancy",
    request=ActiveLifeRequest,
    tables=(TableSpec("projections", ActiveLife, ("alternative", "method", "year")),),
    charts=(
        Chart(
            "lines",
            "Active life expectancy",
            "projections",
            "year",
            ("active_years",),
            "Years",
            "method",
            "alternative",
        ),
        Chart(
            "lines",
            "Dependent life expectancy",
            "projections",
            "year",
            ("dependent_years",),
            "Years",
            "method",
            "alternative",
        ),
    ),
    headline=Headline(
        figures(
            "projections",
            *("alternative", "method", "year", "life_expectancy", "active_years"),
            pick=last_row,
        ),
        (
            "In {year}, under {alternative}: {life_expectancy} years",
            ", {active_years} of them active",
            ", by the method of a {method}",
        ),
    ),
    size=lambda request, _: Size(request.cells(), 50 * request.cells(), request.cells()),
    compute=lambda cases, report: in_batches(
        cases, ActiveLifeRequest.shape, ActiveLifeRequest.cells, lambda batch: _batch(batch, report)
    ),
    targets=(),
    example={
        "label": "Men aged 65 under alternative II, from Beekman and Frye (1991)",
        "alternatives": [
            {
                "name": "II",
                "share": 0.91,
                "gain": 0.65,
                "life_expectancies": [{"year": 1990, "value": 15.1}, {"year": 2040, "value": 17.1}],
            }
        ],
    },
)
