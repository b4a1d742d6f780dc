"""The request for a likelihood ratio test."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import FieldError
from sojourn.parameters.types.fitted import FitRecord
from sojourn.parameters.types.intensity_laws import IntensityLaws
from sojourn.parameters.types.transition_table import TransitionTable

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
