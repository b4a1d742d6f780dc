"""What the calculations that read a manual are given."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.errors import NotFoundError
from sojourn.parameters.kit.references import SET_NAME, Referable
from sojourn.parameters.kit.schema import Date, FieldError, require_date, today
from sojourn.parameters.types.applicants import Applicants
from sojourn.parameters.types.rate_manual import RateManual

Manual = Annotated[RateManual, Referable()]


def _as_a_set(given: Any) -> Any:
    return {"type": "applicants", "rows": given} if isinstance(given, list) else given


People = Annotated[Applicants, Referable(), BeforeValidator(_as_a_set)]


class ManualRequest(Request):
    """Names a manual as a pricing system does."""

    usual: ClassVar[tuple[str, ...]] = ("date",)

    manual: Manual | Annotated[str, Field(pattern=SET_NAME)]
    """A name, for the version that is approved for the `date`. A reference tries any version."""
    date: Date | None = None
    """For which the rates, and the ages, are taken. Default: today, in UTC."""

    @property
    def rates(self) -> RateManual:
        assert isinstance(self.manual, RateManual)
        return self.manual

    @model_validator(mode="before")
    @classmethod
    def _in_force(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return given
        date, manual = given.get("date") or today(), given.get("manual")
        require_date(date, "date")
        if isinstance(manual, dict) and str(manual.get("ref")).endswith("@approved"):
            manual = manual["ref"].removesuffix("@approved")
        if isinstance(manual, str) and info.context:
            try:
                given = given | {"manual": {"ref": info.context.approvals.in_force(manual, date)}}
            except NotFoundError as error:
                raise FieldError(error.detail, "manual") from None
        return given | {"date": date}


EXAMPLE_MANUAL: dict[str, Any] = {
    "type": "rate_manual",
    "age_rule": "nearest_birthday",
    "rates": {
        "keys": ["age", "sex"],
        "rows": [
            {"age": {"from": 55, "to": 59}, "sex": "female", "value": 94.1},
            {"age": {"from": 60, "to": 64}, "sex": "female", "value": 112.4},
            {"age": {"from": 55, "to": 59}, "sex": "male", "value": 63.7},
            {"age": {"from": 60, "to": 64}, "sex": "male", "value": 78.2},
        ],
    },
    "units": {"attribute": "daily_benefit", "per": 10},
    "factors": [
        {
            "name": "class",
            "keys": ["class"],
            "rows": [{"class": "preferred", "value": 0.9}, {"class": "standard", "value": 1}],
        }
    ],
    "fee": 25,
    "modes": {"annual": 1, "quarterly": 0.265, "monthly": 0.09},
}
