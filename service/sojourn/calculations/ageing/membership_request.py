"""What a Grade of Membership fit is given."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.datasets import Responses
from sojourn.parameters.membership import MembershipProfiles
from sojourn.parameters.quadratic_hazard import Step
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import FieldError, Iterations, Seed


class MembershipFitRequest(Request):
    data: Annotated[Responses, Referable()]
    """The answers."""
    profile_counts: Annotated[list[Annotated[int, Field(ge=2, le=30)]], Field(max_length=10)] = []
    """The numbers of profiles to try. The one with the lowest AIC is kept."""
    profiles: Annotated[MembershipProfiles, Referable()] | None = None
    """Or fixed profiles, against which people are only scored."""
    step: Step | None = None
    """The years between waves. With it, transitions and the hazard are fitted too."""
    starts: Annotated[int, Field(ge=1, le=200)] = 6
    """Random starts. Each has 40 iterations, and the best goes on."""
    seed: Seed = 0
    """The same seed gives the same starts."""
    max_iterations: Iterations = 3_000
    """A fit that is still improving by then has a warning."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.profile_counts) == bool(self.profiles):
            raise FieldError("give either this or profiles", "profile_counts")
        return self
