"""What a decomposition is given."""

from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import TypeAdapter, ValidationInfo, field_validator, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.engine.sources import SOURCES
from sojourn.calculations.engine.uncertainty import Uncertainty
from sojourn.calculations.health.sullivan.request import SullivanRequest
from sojourn.calculations.life_tables.request import LifeTableRequest
from sojourn.errors import hint
from sojourn.parameters.compiled.schedule import AGE_TOLERANCE
from sojourn.parameters.kit.references import OrRequestOf
from sojourn.parameters.kit.schema import Age, FieldError, Name, Text, listing


class SullivanSide(SullivanRequest):
    """A request for Sullivan's method."""

    known_by: ClassVar[str] = "mortality"

    source: Text | None = None
    """Where it comes from, such as a run."""

    @property
    def states(self) -> tuple[str, ...]:
        return self.prevalence.schedule.states.names if self.prevalence else ()


class LifeTableSide(LifeTableRequest):
    """A request for a life table."""

    known_by: ClassVar[str] = "model"

    source: Text | None = None
    """Where it comes from, such as a run."""

    @property
    def states(self) -> tuple[str, ...]:
        return self.model.schedule.states.living_names


_Sullivan = Annotated[SullivanSide, OrRequestOf("sullivan")]
_LifeTable = Annotated[LifeTableSide, OrRequestOf("life-tables")]


@cache
def _adapter(calculation: str) -> TypeAdapter[Any]:
    return TypeAdapter(_Sullivan if calculation == "sullivan" else _LifeTable)


class DecompositionRequest(Request):
    usual = ("age", "state")

    calculation: Literal["sullivan", "life-tables"]
    """That for which `before` and `after` are each a request."""
    before: _Sullivan | _LifeTable
    """The earlier date or the reference group: a request, or a run's as `{"run": id}`."""
    after: _Sullivan | _LifeTable
    """The later date, or the group compared with it."""
    age: Age | None = None
    """The age, in years, from which years are counted. Default: the first that both have."""
    state: Name | None = None
    """The state whose years are counted. Default: all the living states."""
    uncertainty: Uncertainty | None = None
    """How to draw a fitted model or a forecast, for intervals. Default: as either side asks."""

    @property
    def sides(self) -> dict[str, Any]:
        return {"before": self.before, "after": self.after}

    @property
    def first_age(self) -> float:
        return max(self.before.first_age, self.after.first_age) if self.age is None else self.age

    @property
    def asked(self) -> Uncertainty | None:
        """Sullivan's method gives intervals unasked."""
        given = self.uncertainty or self.before.uncertainty or self.after.uncertainty
        return self.uncertainty or getattr(self.before, "asked", given)

    def further_outputs(self) -> list[str]:
        return [SOURCES.name] if self.asked else []

    @field_validator("before", "after", mode="wrap")
    @classmethod
    def _for_the_calculation(cls, given: Any, _: Any, info: ValidationInfo) -> Any:
        if "calculation" not in info.data:
            return given  # that fault is enough
        return _adapter(info.data["calculation"]).validate_python(given, context=info.context)

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        if self.calculation == "life-tables" and set(self.before.states) != set(self.after.states):
            detail = f"must have the living states of the other, {listing(self.before.states)}"
            raise FieldError(detail, "after", "model")
        for name, side in self.sides.items():
            if self.state and not side.states:
                raise FieldError(f"is needed for the years {self.state!r}", name, "prevalence")
            if self.state and self.state not in side.states:
                detail = f"is not among the {name}'s living states, {listing(side.states)}"
                raise FieldError(detail + hint(self.state, side.states), "state")
            if self.first_age < side.first_age - AGE_TOLERANCE:
                raise FieldError(f"is below the {name}'s first, {side.first_age:g}", "age")
        return self
