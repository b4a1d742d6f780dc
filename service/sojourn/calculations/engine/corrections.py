"""Every result that a release has corrected. Replays and docs/upgrading.md both come from here.

A calculation calls `case.corrected(...)` wherever it takes a corrected path, so that a replay
names only the corrections that its own request meets.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Correction:
    release: str
    """The first release that gives the right result."""
    calculations: tuple[str, ...]
    wrong: str
    touches: str
    """The requests whose results move."""
    failure: str | None = None
    """Words in the error with which those requests failed, where they gave no result at all."""
    written: str | None = None
    """A pattern that those requests' JSON fits, where the path is taken in reading the request."""


CORRECTIONS: list[Correction] = []


def _listed(correction: Correction) -> Correction:
    CORRECTIONS.append(correction)
    return correction


HIGH_RATES = _listed(
    Correction(
        "0.2.0",
        ("sullivan", "compression", "mortality-forecasts"),
        wrong="A high rate over a wide row left nobody alive, and a higher one left more. "
        "The chance of dying now never falls as the rate rises.",
        touches="Closed rows of rates just below 1 / (width * ax): from 0.305 to 0.4 over five "
        "years, with the default ax.",
    )
)
OPEN_ROW_VARIANCE = _listed(
    Correction(
        "0.2.0",
        ("sullivan",),
        wrong="Standard errors took the open row's death rate as known, and were too small.",
        touches="Requests with `mortality_variance`, and deaths on the open row. "
        '`"open_row_variance": false` gives the earlier figures.',
    )
)
CERTAIN_DEATH = _listed(
    Correction(
        "0.2.0",
        ("valuations", "simulations", "portfolio-valuations"),
        wrong="13.5% of those who reached a last probability of 1 outlived its year.",
        touches="Mortality tables that end in a probability of 1, where they are read between "
        "their ages: continuous or monthly cash flows, fractional ages, and simulations.",
    )
)
TABLE_STEPS = _listed(
    Correction(
        "0.2.0",
        ("simulations",),
        wrong="Yearly cash flows on a yearly table of probabilities were valued by the table's "
        "rates, where `valuations` uses the table itself. A lump sum could be a quarter too high.",
        touches="Cash flows on dates that all fall on the ages of a table of probabilities.",
    )
)
PORTFOLIOS = _listed(
    Correction(
        "0.2.0",
        ("portfolio-valuations",),
        wrong="Cash flows took claims at their mean time in claim and pool used, so a year's could "
        "be wholly wrong. Policies' values could be 0.1% from those of `valuations`, and a lump "
        "sum on a yearly table a quarter too high.",
        touches="Every portfolio.",
    )
)
WAIVED_PREMIUMS = _listed(
    Correction(
        "0.2.0",
        ("valuations",),
        wrong="Premiums that are wholly waived were worth a small error, which `net_premium` "
        "and `loss_ratio` divided by. They are worth 0, and those two are null.",
        touches="Policies in a claim from which no premium can ever be collected.",
    )
)
SHORT_STAYS = _listed(
    Correction(
        "0.2.0",
        ("panel-fits",),
        wrong="Rates were capped at 150 moves in an interval, which biased the other rates too.",
        touches="Continuous fits with a rate above 150 / the years between two visits.",
    )
)
CENTRED_AGES = _listed(
    Correction(
        "0.2.0",
        ("panel-fits",),
        wrong="Each age's probabilities were those of people up to a wave older. "
        "They are now those of the people nearest to that age.",
        touches="`occurrence_exposure` by age, where ages are not whole waves apart.",
    )
)
_listed(
    Correction(
        "0.2.0",
        ("panel-fits",),
        wrong="The table `prevalence` kept the dead after survivors had left follow-up, and "
        "carried states forward between visits, so it showed misfit for a true model.",
        touches='That table, in new runs. `"prevalence_check": "last_seen"` gives the earlier '
        "figures, and stored runs replay with them.",
    )
)
TIED_STARTS = _listed(
    Correction(
        "0.2.0",
        ("prevalence-calibrations",),
        wrong="Rounding chose among starts that fit equally well. The first of them is now taken.",
        touches="Calibrations in which several starts end within 1e-5 of the best summed gap. "
        "A stored run whose `parameters` can be confirmed is still reproduced.",
    )
)
_listed(
    Correction(
        "0.2.0",
        ("life-tables", "valuations", "population-projections", "portfolio-valuations"),
        wrong="Laws whose rates become enormous at ages that nobody reaches failed the run.",
        touches="Steep laws, such as a fit to a narrow range of ages or a draw from one.",
        failure="too high to integrate",
    )
)
_listed(
    Correction(
        "0.2.0",
        ("valuations", "simulations", "portfolio-valuations"),
        wrong="A value was said not to exist, though a pool, a term or lapses kept it finite.",
        touches="Whole-life products whose growth is above the interest, on a basis with little "
        "mortality at its last age.",
        failure="too few would ever die",
    )
)
_listed(
    Correction(
        "0.2.0",
        ("uploads",),
        wrong="Ages and years in force were days / 365.25, so a policy could miss a premium due "
        "on the valuation date. They now count calendar months.",
        touches="Policy files with dates of birth or issue. Stored sets, and runs on them, keep "
        "their values: upload the file again.",
    )
)
_listed(
    Correction(
        "0.2.0",
        ("uploads",),
        wrong="Headings' months, weeks, days and thousands were ignored. An issue age stood for "
        "the attained age. Error cells took defaults. A band's width `n` was its sample size. "
        "Codes, counts, totals and the healthy became states. A printed open group, ax or error "
        "was not used, and yearly probabilities at ages far apart covered the gaps.",
        touches="Files with any of these. Stored sets keep their values: upload the file again, "
        "and compare.",
    )
)


_listed(
    Correction(
        "0.3.0",
        (
            *("life-tables", "population-projections", "valuations", "simulations"),
            *("profit-tests", "portfolio-valuations", "analyses-of-change", "panel-fits"),
        ),
        wrong='Turning on one level of a fitted category, as in `"edu=mid": 1`, left the '
        "model's own level on too. The others are now turned off.",
        touches="References and overrides that set an indicator of a category.",
        written=r'"(covariates|at)": ?\{[^{}]*=',
    )
)
STATIONARY_MIX = _listed(
    Correction(
        "0.3.0",
        ("population-projections",),
        wrong="People without a state were all in the first state at the youngest age listed. They "
        "now have a fit's `start_mix`, or else the stationary mix from the model's youngest age.",
        touches="Counts or entrants without a state, where the population starts at an older age "
        "than its model, or the model has a fitted `start_mix`.",
    )
)
_listed(
    Correction(
        "0.3.0",
        ("uploads",),
        wrong="Policies that had ended, were in claim or were paid up were read as healthy and "
        "paying. Counts, instalments and money paid so far were not read. A dash, a merged cell, a "
        "short row or a formula without a value took the default, and so did an empty cell beside "
        "a date that gives it. Subtotals were policies, and a policy whose first cell starts with "
        '"total" was not. Ages at issue under `age` were used beside dates of birth.',
        touches="Policy files with any of these. Stored sets keep their values: upload the file "
        "again, and read the run's `reconciliation`.",
    )
)
_listed(
    Correction(
        "0.3.0",
        ("uploads",),
        wrong="An age reached during the year was read as the age at its start, and yearly "
        "probabilities in age groups as covering the group. Row numbers could be read as ages or "
        "values, a total as an age group, and the numbers of a survey's waves as years. A printed "
        "life expectancy under an unknown heading was not used. A chance of surviving, beside a "
        "death rate, was read as that of dying. The middles of age groups were read as their "
        "starts; incidence, or counts at other dates, as states; and the sex M, beside H, as men.",
        touches="Tables by age, and panels, with any of these. Stored sets keep their values: "
        "upload the file again, and read its `reading`.",
    )
)
STATE_AMOUNTS = _listed(
    Correction(
        "0.3.0",
        ("portfolio-valuations", "analyses-of-change"),
        wrong="A policy's own `amount` for a cash flow left its `state_amounts` as they were. They "
        "now move in proportion.",
        touches="`term_columns` for the `amount` of a cash flow that has `state_amounts`.",
    )
)
SPELLINGS = _listed(
    Correction(
        "0.3.0",
        ("portfolio-valuations", "analyses-of-change"),
        wrong="`Female` or `F` did not match a `when` of `female`, so the policy took a later "
        "basis, or none. Another spelling of the same word or sex now matches, with a warning.",
        touches="Policies whose attributes are spelt otherwise than in any `when`.",
    )
)
SMALL_AREAS = _listed(
    Correction(
        "0.3.0",
        ("mortality-forecasts",),
        wrong="Each age had its own trend, however few its deaths, and chance then spoilt the "
        "forecast or its interval. Neighbouring ages now share a trend, with a warning.",
        touches="Lee-Carter fits to few deaths that did not converge, or whose last life "
        "expectancy, or an end of its interval, this moves by a year or more.",
        failure="did not converge",
    )
)


def is_before(release: str, other: str) -> bool:
    return _numbers(release) < _numbers(other)


def written_in(request: str) -> set[Correction]:
    """Those whose pattern a request's JSON fits."""
    return {own for own in CORRECTIONS if own.written and re.search(own.written, request)}


def since(
    release: str, calculation: str, met: Collection[Correction], error: str | None
) -> list[Correction]:
    """Those that explain why a run of `release` differs today.

    `met` are the corrections that computing it again meets; `error` is how it failed, if it did.
    """

    def explains(correction: Correction) -> bool:
        if error is None:
            return correction in met
        return correction.failure is not None and correction.failure in error

    return [
        correction
        for correction in CORRECTIONS
        if is_before(release, correction.release)
        and calculation in correction.calculations
        and explains(correction)
    ]


def _numbers(release: str) -> list[int]:
    return [int(part) for part in re.findall(r"[0-9]{1,9}", release)[:3]]
