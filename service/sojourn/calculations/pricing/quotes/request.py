"""The request for a quote."""

from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from sojourn.calculations.pricing.one_applicant import BORN
from sojourn.calculations.pricing.request import ManualRequest, People
from sojourn.parameters.kit.marks import one_of
from sojourn.parameters.kit.schema import FieldError, Name, listing, require_date
from sojourn.parameters.types.datasets import Cell


class QuoteRequest(ManualRequest):
    usual = ("date", "mode", "applicant")
    applies = one_of("applicant", "applicants")
    of_a_person = ("applicant",)

    mode: Name | None = None
    """One of the manual's ways of paying. Default: that with the largest instalment."""
    applicant: Annotated[dict[Name, bool | Cell], Field(max_length=100)] | None = None
    """Their `birth_date` or `age`, and each other attribute that the manual asks for."""
    applicants: People | None = None
    """In place of `applicant`: several, as rows or an uploaded file."""

    @property
    def way_of_paying(self) -> str:
        modes = self.rates.modes
        return self.mode or max(sorted(modes), key=modes.__getitem__)

    def further_outputs(self) -> list[str]:
        return ["summary", "quotes", "rejected"] if self.applicants else ["steps"]

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if info.context and self.date:
            info.context.approvals.expect(self.rates.pinned, self.date)
        if (self.applicant is None) == (self.applicants is None):
            raise FieldError("give either applicant or applicants", "applicant")
        if self.way_of_paying not in self.rates.modes:
            raise FieldError(f"the manual allows {listing(self.rates.modes)}", "mode")
        if self.applicant and self.applicant.get(BORN) is not None:
            require_date(self.applicant[BORN], "applicant", BORN)
        return self


def is_of_one(request: Any) -> bool:
    return isinstance(request, dict) and not (request.get("applicants") or request.get("scenarios"))
