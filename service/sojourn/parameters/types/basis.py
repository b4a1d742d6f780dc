"""What a valuation assumes, given field by field or as one stored object."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from sojourn.parameters.compiled.processes import Closure
from sojourn.parameters.kit.marks import unless
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import PEOPLE_PINNED, PINNED, Parameter, Schema, later_field
from sojourn.parameters.types.assumptions import (
    Improvement,
    Interest,
    LapseTable,
    Selection,
    Termination,
)
from sojourn.parameters.types.models import Model


class Assumptions(Schema):
    """Those of a valuation, apart from the policy and the product."""

    usual = ("lapse",)

    model: Model
    """The states, and the moves between them."""
    interest: Interest
    """An annual effective rate, as a fraction, or a spot curve."""
    lapse: Annotated[LapseTable, Referable()] | None = None
    """Lapse by policy year. Policies in claim never lapse."""
    selection: Annotated[list[Selection], Field(max_length=50)] = []
    """Factors by policy year."""
    improvement: Annotated[list[Improvement], Field(max_length=50)] = []
    """Trends by calendar year. They act before a scenario's adjustments."""
    termination: Termination | None = None
    """Factors by time in claim, and by age at onset."""
    durations_from: Literal["state", "claim"] | None = None
    """Whether a table's durations start again at each move, or run on through the settings of a
    claim. Default: `state`; but `claim`, with a warning, where a valuation can follow nothing else.
    """
    fractional_ages: Literal["constant_force", "uniform_deaths"] = "constant_force"
    """How a mortality table's deaths are spread between its ages."""
    closure: Closure = "constant"
    """Beyond the model's last age: `constant` keeps its last rates, and `truncate` ends the
    policy."""


def basis_fields(basis: Assumptions) -> dict[str, Any]:
    return {name: getattr(basis, name) for name in Assumptions.model_fields}


class StoredBasis(Parameter, Assumptions):
    """All that a valuation assumes."""

    type: Literal["basis"]


class _Holder(Schema):
    basis: Annotated[StoredBasis, Referable()]


def _not_required(schema: dict[str, Any]) -> None:
    schema["required"] = [n for n in schema["required"] if n not in Assumptions.model_fields]


class PricingBasis(Assumptions):
    """The assumptions, or a `basis` that holds them."""

    model_config = ConfigDict(json_schema_extra=_not_required)
    applies = ((tuple(Assumptions.model_fields), unless("basis")),)

    basis: Annotated[StoredBasis, Referable()] | None = later_field()
    """In place of `model`, `interest` and the other assumptions. One that is given beside it
    replaces its own."""

    @property
    def inherited(self) -> set[str]:
        """The fields that `basis` gives."""
        return Assumptions.model_fields.keys() - self.model_fields_set if self.basis else set()

    @model_validator(mode="wrap")
    @classmethod
    def _from_basis(cls, given: Any, validate: Callable[[Any], Self], info: ValidationInfo) -> Self:
        if not isinstance(given, dict) or given.get("basis") is None:
            return validate(given)
        basis = _Holder.model_validate({"basis": given["basis"]}, context=info.context).basis
        inherited = {
            name: getattr(basis, name)
            for name, field in Assumptions.model_fields.items()
            # Generated clients send a choice's default unasked.
            if name not in given or (isinstance(given[name], str) and given[name] == field.default)
        }
        made = validate(given | inherited | {"basis": basis})
        made.model_fields_set.difference_update(inherited)
        return made

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        document = dump(self)
        for name in self.inherited if info.context in (PINNED, PEOPLE_PINNED) else ():
            document.pop(name, None)
        return document
