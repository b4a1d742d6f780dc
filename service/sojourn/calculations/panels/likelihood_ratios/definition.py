"""The definition of a likelihood ratio test: its tables, charts, headline and example."""

from typing import Any

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.definition import Calculation, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.tables import TableSpec
from sojourn.calculations.panels.likelihood_ratios.compute import compare_fits
from sojourn.calculations.panels.likelihood_ratios.request import LikelihoodRatioRequest
from sojourn.calculations.panels.likelihood_ratios.tables import LikelihoodRatio


def _example_fit(slope: float, minus_2_log_likelihood: float, *terms: str) -> dict[str, Any]:
    law = {"type": "log_linear", "intercept": -3.0, "age_slope": slope, "base_age": 75}
    return {
        "type": "intensity_laws",
        "states": ["alive", "dead"],
        "transitions": [{"from": "alive", "to": "dead", "law": law}],
        "fit": {
            "minus_2_log_likelihood": minus_2_log_likelihood,
            "parameters": len(terms),
            "observations": "made up",
            "terms": [f"alive>dead {term}" for term in terms],
        },
    }


LIKELIHOOD_RATIO_TESTS = Calculation(
    name="likelihood-ratio-tests",
    title="Likelihood ratio test",
    summary="Whether a larger panel fit is better than a smaller one",
    request=LikelihoodRatioRequest,
    tables=(TableSpec("test", LikelihoodRatio),),
    charts=(),
    headline=Headline(
        figures("test", "statistic", "degrees_of_freedom", "p_value"),
        (
            "The p-value is {p_value}. ",
            "The likelihood ratio is {statistic}; degrees of freedom: {degrees_of_freedom}",
        ),
    ),
    size=lambda request, report: Size(rows=1, work=1, cells=1),
    compute=lambda cases, report: one_by_one(cases, lambda case: compare_fits(case, report)),
    targets=(),
    example={
        "label": "Does mortality rise with age? Two made-up fits",
        "smaller": _example_fit(0, 812.4, "intercept"),
        "larger": _example_fit(0.09, 803.1, "intercept", "age"),
    },
)
