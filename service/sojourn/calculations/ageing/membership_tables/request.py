"""The request for a life table by profiles."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sojourn.calculations.ageing.cohorts import (
    CohortRequest,
    Timed,
)
from sojourn.core.arrays import Array
from sojourn.core.tolerances import ROUNDING
from sojourn.parameters.compiled.schedule import require_state
from sojourn.parameters.kit.matrices import on_simplex
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import FieldError, Fraction, Name
from sojourn.parameters.types.membership import INSTITUTION, MembershipModel, ScoreStart


class Prevention(Timed):
    action: Literal["prevent", "control_variance"]
    """Stop part of the movement out of a profile, or collapse part of the scores' spread."""
    fraction: Fraction = 1.0
    """That part."""
    profile: Name | None = None
    """For `prevent`. Default: the first."""


class MembershipTableRequest(CohortRequest):
    model: Annotated[MembershipModel, Referable()]
    """The profiles' transitions and hazard."""
    start: ScoreStart | None = None
    """The cohort. Default: the model's own."""
    interventions: Annotated[list[Prevention], Field(max_length=50)] = []
    """Prevention and variance control."""

    @property
    def states(self) -> list[str]:
        return (
            [*self.model.profiles, INSTITUTION] if self.model.institution else self.model.profiles
        )

    def first(self) -> tuple[Array, float, float]:
        """The start's mean scores, their spread, and its share in an institution."""
        start = self.cohort_start
        return (
            on_simplex(start.scores, (len(self.model.profiles),), "start", "scores"),
            start.spread,
            start.institution,
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check(list(self.model.outside), self.interventions)
        _, _, in_institution = self.first()
        if in_institution and not self.model.institution:
            raise FieldError("the model has no institution", "start", "institution")
        if self.model.moves(self.ages, self.outside).min() < -ROUNDING:
            raise FieldError(
                "these values make a transition negative, and take scores off the simplex",
                "outside",
            )
        for index, item in enumerate(self.interventions):
            require_state(
                item.profile or self.model.profiles[0],
                self.model.profiles,
                "interventions",
                index,
                "profile",
            )
        return self
