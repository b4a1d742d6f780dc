"""What a Grade of Membership fit is given."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import Age, FieldError, Iterations, Name, Seed, require_distinct
from sojourn.parameters.types.membership import MembershipProfiles
from sojourn.parameters.types.quadratic_hazard import Step
from sojourn.parameters.types.surveys import Responses

MOST_TRANSITIONS = 500


class MembershipFitRequest(Request):
    usual = ("profile_counts",)

    data: Annotated[Responses, Referable()]
    """The answers."""
    profile_counts: Annotated[list[Annotated[int, Field(ge=2, le=30)]], Field(max_length=10)] = []
    """The numbers of profiles to try. The one with the lowest AIC is kept."""
    profiles: Annotated[MembershipProfiles, Referable()] | None = None
    """Or fixed profiles, against which people are only scored."""
    step: Step | None = None
    """The years between waves. With it, transitions and the hazard are fitted too."""
    unequal_gaps: bool = False
    """Whether to use waves at any gap, as so many steps. Otherwise only those about one step apart
    are used, unless there are none."""
    age_bands: Annotated[list[Age], Field(max_length=10)] = []
    """Ages, in years, from each of which the transitions have a matrix of their own."""
    outside: Annotated[list[Name], Field(max_length=4)] = []
    """Numbers among the rows' `answers`, such as income, that shift the transitions and are not
    items."""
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
        for field in ("unequal_gaps", "age_bands", "outside"):
            if getattr(self, field) and not self.step:
                raise FieldError("goes with step", field)
        require_distinct(self.age_bands, "the age", "age_bands")
        require_distinct(self.outside, "the variable", "outside")
        for index, name in enumerate(self.outside):
            column = self.data.further().get(name)
            if column is None or column.dtype != float:
                raise FieldError(f"the rows have no numeric answer {name!r}", "outside", index)
        profiles = len(self.profiles.profiles) if self.profiles else max(self.profile_counts)
        matrices = len(self.age_bands) + len(self.outside) + 1
        if (matrices > 1 or self.unequal_gaps) and matrices * profiles**2 > MOST_TRANSITIONS:
            detail = f"would have more than {MOST_TRANSITIONS} transitions to fit"
            raise FieldError(detail, "profiles" if self.profiles else "profile_counts")
        return self
