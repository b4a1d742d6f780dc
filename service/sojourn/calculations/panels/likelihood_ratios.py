"""The likelihood-ratio test between two fits to one panel."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.definition import Calculation, Case, Request, Size
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Row, TableSpec
from sojourn.parameters.fitted import FitRecord
from sojourn.parameters.intensity_laws import IntensityLaws
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import FieldError, listing
from sojourn.parameters.transition_table import TransitionTable

Fitted = Annotated[IntensityLaws | TransitionTable, Field(discriminator="type"), Referable()]

_SEARCH_ERROR = 1e-3  # in -2 log L: a search stops this near to its maximum


class LikelihoodRatioRequest(Request):
    smaller: Fitted
    """The model of the fit with fewer parameters, usually as `{"run": id}`."""
    larger: Fitted
    """That of a fit to the same rows, of which the smaller is a special case."""

    def records(self) -> tuple[FitRecord, FitRecord]:
        assert self.smaller.fit and self.larger.fit
        return self.smaller.fit, self.larger.fit

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        for field in ("smaller", "larger"):
            record = getattr(self, field).fit
            if record is None:
                raise FieldError(
                    "has no `fit`: it must come from a continuous or logit panel fit, made by "
                    "release 0.2.0 or later",
                    field,
                )
            if record.surveyed:
                raise FieldError(
                    "with survey weights, clusters or strata the ratio has no chi-squared law: "
                    "judge coefficients by their robust standard errors",
                    field,
                )
        smaller, larger = self.records()
        if smaller.observations != larger.observations:
            raise FieldError(
                "the two likelihoods are of different observations: the rows used, their order, "
                "the method, the exact times and whether first states are true must be the same",
                "larger",
            )
        if larger.parameters <= smaller.parameters:
            raise FieldError(
                f"has {larger.parameters} free parameters, and must have more than the "
                f"{smaller.parameters} of `smaller`",
                "larger",
            )
        if larger.minus_2_log_likelihood > smaller.minus_2_log_likelihood + _SEARCH_ERROR:
            raise FieldError(
                "fits worse than `smaller`, so either that is no special case of it, or its search "
                "ended at a local maximum: give it more `starts`",
                "larger",
            )
        return self


class LikelihoodRatio(Row):
    """Whether the larger model's further parameters are needed."""

    statistic: float
    """The fall in -2 log likelihood."""
    degrees_of_freedom: int
    """The further free parameters."""
    p_value: float
    """The chance of so large a fall if the smaller model is true, from the chi-squared law."""
    aic_change: float
    """The larger model's AIC less the smaller's."""


def _test(case: Case[LikelihoodRatioRequest], report: Report) -> None:
    from scipy.special import chdtrc

    smaller, larger = case.request.records()
    statistic = max(smaller.minus_2_log_likelihood - larger.minus_2_log_likelihood, 0)
    freedom = larger.parameters - smaller.parameters
    report.add(
        "test",
        [case],
        statistic=statistic,
        degrees_of_freedom=freedom,
        p_value=chdtrc(freedom, statistic),
        aic_change=2 * freedom - statistic,
    )
    if lost := [term for term in smaller.terms if term not in larger.terms]:
        case.warn(
            "nesting_doubtful",
            f"the larger model lacks {listing(lost, 3)}. The p-value holds only if the smaller is "
            "a special case of it all the same; the change in AIC holds in any case",
        )
    added = [term for term in larger.terms if term not in smaller.terms]
    if on_edge := [term for term in added if term.endswith((" intercept", " misclassification"))]:
        case.warn(
            "test_on_boundary",
            f"the smaller model has a rate or chance of 0 for {listing(on_edge, 3)}, which is the "
            "edge of its range, so the p-value is too large",
        )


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
    compute=lambda cases, report: one_by_one(cases, lambda case: _test(case, report)),
    targets=(),
    example={
        "label": "Does mortality rise with age? Two made-up fits",
        "smaller": _example_fit(0, 812.4, "intercept"),
        "larger": _example_fit(0.09, 803.1, "intercept", "age"),
    },
)
