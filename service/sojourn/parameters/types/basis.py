"""What a valuation assumes, given field by field or as one stored object."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from sojourn.parameters.compiled.processes import Closure
from sojourn.parameters.kit.marks import unless
from sojourn.parameters.kit.references import Referable, is_reference
from sojourn.parameters.kit.schema import (
    PEOPLE_PINNED,
    PINNED,
    FieldError,
    Name,
    Number,
    Parameter,
    Schema,
    later_field,
    listing,
    require_distinct,
)
from sojourn.parameters.types.assumptions import (
    Improvement,
    Interest,
    LapseTable,
    Selection,
)
from sojourn.parameters.types.datasets import as_label
from sojourn.parameters.types.models import Model
from sojourn.parameters.types.rate_factors import LAPSE, RateFactors, Scale
from sojourn.parameters.types.termination import Termination


class Assumptions(Schema):
    """Those of a valuation, apart from the policy and the product."""

    usual: ClassVar[tuple[str, ...]] = ("lapse",)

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
    factors: RateFactors | None = later_field()
    """Factors on any move, or on lapse, by bands of age and time, such as a study finds."""
    durations_from: Literal["state", "claim"] | None = None
    """Whether a table's durations start again at each move, or run on through the settings of a
    claim. Default: `state`; but `claim`, with a warning, where a valuation can follow nothing else.
    """
    fractional_ages: Literal["constant_force", "uniform_deaths"] = "constant_force"
    """How a mortality table's deaths are spread between its ages."""
    closure: Closure = "constant"
    """Beyond the model's last age: `constant` keeps its last rates, and `truncate` ends the
    policy."""

    def factor_edges(self, scale: Scale) -> list[float]:
        return self.factors.edges[scale] if self.factors else []

    @property
    def clocked_claim(self) -> tuple[list[str], str] | None:
        """The states through which the time in claim is followed, and the field that says so."""
        if self.termination:
            return self.termination.states, "/termination/states"
        if self.factors and self.factors.follows_claims:
            return self.factors.claim_states or [], "/factors/claim_states"
        return None

    @property
    def claim_durations(self) -> list[float]:
        """The times in claim at which `termination` or `factors` change a rate."""
        own = self.termination.durations if self.termination else []
        return sorted({*own, *self.factor_edges("duration")})

    @property
    def onset_ages(self) -> list[float]:
        """The same for ages at onset."""
        own = self.termination.onset_ages if self.termination else []
        return sorted({*own, *self.factor_edges("onset_age")})

    @model_validator(mode="after")
    def _factors_fit(self) -> Self:
        if self.factors is None:
            return self
        states = self.model.schedule.states
        lapses = {(state, LAPSE) for state in states.living_names if self.lapse}
        for origin, target in set(self.factors.moves) - {*states.transitions, *lapses}:
            detail = f"the basis has no move from {origin!r} to {target!r}"
            raise FieldError(detail, "factors", "rows")
        claim = set(self.factors.claim_states or ())
        if self.termination and self.factors.follows_claims and claim != {*self.termination.states}:
            raise FieldError("must be those of termination", "factors", "claim_states")
        return self


def basis_fields(basis: Assumptions) -> dict[str, Any]:
    return {name: getattr(basis, name) for name in Assumptions.model_fields}


class StoredBasis(Parameter, Assumptions):
    """All that a valuation assumes."""

    type: Literal["basis"]


class BasisOfClass(Assumptions):
    name: Name
    """The class's name."""
    when: dict[Name, Name | Number] = {}
    """The attributes of those in it."""

    def allows(self, attributes: Mapping[str, Any]) -> bool:
        shared = self.when.keys() & attributes.keys()
        return all(as_label(self.when[name]) == as_label(attributes[name]) for name in shared)


class StoredBases(Parameter):
    """A basis for each class of policies."""

    type: Literal["bases"]
    bases: Annotated[list[BasisOfClass], Field(min_length=1, max_length=100)]
    """A policy takes the first that it matches."""

    def at_covariates(self, values: Mapping[str, float | str]) -> StoredBasis:
        for own in self.bases:
            named = values.get("name") == own.name
            if named or (
                "name" not in values and own.allows(values) and own.when.keys() <= {*values}
            ):
                about = {"source": self.source, "source_warnings": self.source_warnings}
                return StoredBasis.model_construct(type="basis", **about, **basis_fields(own))  # type: ignore[arg-type]
        raise FieldError(self.advice, "covariates")

    @property
    def advice(self) -> str:
        return (
            f"it has a basis for each of {listing(own.name for own in self.bases)}: pick one by "
            'its attributes or its `name`, as in {"ref": "...", "covariates": {"sex": "female"}}'
        )

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct((own.name for own in self.bases), "the name", "bases", "name")
        return self


AnyBasis = Annotated[StoredBasis | StoredBases, Field(discriminator="type"), Referable()]


class _Holder(Schema):
    basis: AnyBasis


def _by_class(entry: Any, info: ValidationInfo, alone: bool) -> list[Any]:
    """An entry of a request's `bases`, once for each class of its `basis` that it allows."""
    given = entry.get("basis") if isinstance(entry, dict) else None
    if not (isinstance(given, dict) and (is_reference(given) or given.get("type") == "bases")):
        return [entry]
    try:
        stored = _Holder.model_validate({"basis": given}, context=info.context).basis
    except ValidationError:
        return [entry]  # its own validation says where the fault is
    if isinstance(stored, StoredBasis) or not isinstance(when := entry.get("when") or {}, dict):
        return [entry]
    named = [own for own in stored.bases if own.name == entry.get("name") and not when]
    classes = []
    for own in named or (own for own in stored.bases if own.allows(when)):
        classes.append(own)
        if own.when.keys() <= when.keys():  # so no policy is left for a later one
            break
    entries = []
    for own in classes:
        picked = {"name": own.name}
        basis = (
            given | {"covariates": picked} if is_reference(given) else stored.at_covariates(picked)
        )
        name = own.name if alone else f"{entry.get('name')}: {own.name}"[:100]
        naming = {"name": name} if len(classes) > 1 else {}
        entries.append(entry | naming | {"when": own.when | when, "basis": basis})
    return entries or [entry]


def _with_classes(entries: Any, info: ValidationInfo) -> Any:
    if not isinstance(entries, list):
        return entries
    return [own for entry in entries for own in _by_class(entry, info, len(entries) == 1)]


BY_CLASS = BeforeValidator(_with_classes)
"""Marks a list of bases, in which one whose `basis` has classes stands for them all."""


def _not_required(schema: dict[str, Any]) -> None:
    schema["required"] = [n for n in schema["required"] if n not in Assumptions.model_fields]


class PricingBasis(Assumptions):
    """The assumptions, or a `basis` that holds them."""

    model_config = ConfigDict(json_schema_extra=_not_required)
    applies = ((tuple(Assumptions.model_fields), unless("basis")),)

    basis: AnyBasis | None = later_field()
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
        if isinstance(basis, StoredBases):
            raise FieldError(basis.advice, "basis")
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
