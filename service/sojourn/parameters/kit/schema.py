"""The base of every request type, and the field types that they share."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import partial
from operator import is_
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PrivateAttr,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)
from pydantic_core import CoreSchema

from sojourn.parameters.kit.long_lists import stopping_early
from sojourn.parameters.kit.marks import Holds, Rule


def _ordered(ends: list[float]) -> list[float]:
    if ends[0] > ends[1]:
        raise ValueError("the first is above the last")
    return ends


def _real_date(text: str) -> str:
    with suppress(ValueError):
        if date.fromisoformat(text).isoformat() == text:
            return text
    raise ValueError("must be a date, as YYYY-MM-DD")


def today() -> str:
    """In UTC."""
    return datetime.now(UTC).date().isoformat()


ONE_LINE = r"^[^\x00-\x1f\x7f]*$"
LONGEST_TEXT = 2_000

Name = Annotated[str, Field(min_length=1, max_length=100, pattern=ONE_LINE)]
State = Annotated[Name, Holds.STATE]
LivingState = Annotated[Name, Holds.LIVING_STATE]
Column = Annotated[Name, Holds.COLUMN]
Text = Annotated[str, Field(max_length=LONGEST_TEXT, pattern=r"^[^\x00]*$")]
Date = Annotated[
    str, AfterValidator(_real_date), Field(json_schema_extra={"format": "date"}), Holds.DATE
]
Age = Annotated[float, Field(ge=0, le=200)]
Years = Annotated[float, Field(ge=0, le=200)]
Year = Annotated[int, Field(ge=0, le=9_999)]
Moment = Annotated[float, Field(ge=0, le=9_999)]
Fraction = Annotated[float, Field(ge=0, le=1), Holds.PERCENT]
Growth = Annotated[float, Field(gt=-1, le=10), Holds.PERCENT]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Number = Annotated[float, Field(ge=-1e15, le=1e15)]
Coefficient = Annotated[float, Field(ge=-1e6, le=1e6)]

AgeRange = Annotated[
    list[Age], Field(min_length=2, max_length=2), AfterValidator(_ordered), Holds.RANGE
]
Confidence = Annotated[float, Field(ge=0.5, le=0.9999), Holds.PERCENT]
Iterations = Annotated[int, Field(ge=1, le=100_000)]
Seed = Annotated[int, Field(ge=0, lt=2**53)]

Warn = Callable[[str, str], None]
"""Takes a warning's code and message."""


class Schema(BaseModel):
    """Strict, closed and immutable. The docstring under a field is its description."""

    model_config = ConfigDict(
        strict=True,
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    usual: ClassVar[tuple[str, ...]] = ()
    """The optional fields that a form shows from the start."""
    applies: ClassVar[Sequence[Rule]] = ()
    """A form offers a field only while all the rules that name it hold."""

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        schema = handler(source)
        inner: Any = handler.resolve_ref_schema(schema)
        while inner["type"] != "model-fields":
            inner = inner["schema"]
        for field in inner["fields"].values():
            if not field.setdefault("metadata", {}).get("stops_early"):
                field["schema"] = stopping_early(field["schema"])
                field["metadata"]["stops_early"] = True
        return schema


def later_field() -> Any:
    """An optional field that a released type has gained. It is left out while it is null, so
    that equal objects of any release share a hash."""
    return Field(None, exclude_if=partial(is_, None))


class SourceWarning(Schema):
    code: Name
    """The warning's code."""
    message: Text
    """What it said."""


class Parameter(Schema):
    """An object with a `type`, which can be stored as a parameter set and referred to."""

    personal: ClassVar[bool] = False
    """Whether its rows are about individual people."""

    source: Text | None = None
    """Where the figures come from, and who is to be credited."""
    source_warnings: Annotated[list[SourceWarning], Field(max_length=1_000)] | None = later_field()
    """The warnings of the calculation that made it, which every result from it repeats."""

    _origin: dict[str, Any] | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _few_enough_rows(cls, given: Any, info: ValidationInfo) -> Any:
        """As for a file, and before they are read."""
        rows = given.get("rows") if isinstance(given, dict) else None
        if isinstance(rows, list) and info.context:
            limit = "max_upload_rows" if cls.personal else "max_table_rows"
            info.context.limits.check(limit, len(rows), "rows")
        return given

    @model_validator(mode="after")
    def _pass_on_warnings(self, info: ValidationInfo) -> Self:
        if self.source_warnings and info.context:
            info.context.source_warnings.extend(self.source_warnings)
        return self

    def known_as(self, reference: dict[str, Any]) -> None:
        """Remember the pinned reference that this object was loaded by."""
        self._origin = reference

    def recorded_as(self, other: "Parameter") -> Self:
        """With the other's reference, for a request that says how this is made from it."""
        self._origin = other._origin
        return self

    @property
    def pinned(self) -> str | None:
        """`name@version`, if it is a stored set's."""
        return ((self.__pydantic_private__ or {})["_origin"] or {}).get("ref")

    @property
    def is_from_a_run(self) -> bool:
        return "run" in (self._origin or {})

    def at_covariates(self, values: Mapping[str, float | str]) -> "Parameter":
        raise FieldError(
            "only intensity laws and a multinomial logit's table have covariates", "covariates"
        )

    def referred_with(self, covariates: Mapping[str, float | str]) -> "Parameter":
        changed = self.at_covariates(covariates)
        changed.known_as({**(self._origin or {}), "covariates": dict(covariates)})
        return changed

    @model_serializer(mode="wrap")
    def _as_reference(self, expand: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        pinned = info.context == PINNED or (self.personal and info.context == PEOPLE_PINNED)
        if self._origin and pinned:
            return self._origin
        return expand(self)


PINNED = {"references": "pinned"}
"""The serialisation context that writes stored objects as references."""

PEOPLE_PINNED = {"references": "of people"}
"""The one that does so only for people's rows, which a stored object holds in another form."""


class FieldError(ValueError):
    """Raised by a validator to blame the field at `path` below the object being validated."""

    def __init__(self, detail: str, *path: str | int):
        super().__init__(detail)
        self.path = path


def require_date(given: object, *path: str) -> None:
    """For a validator that needs a date before its field is checked."""
    try:
        _real_date(str(given))
    except ValueError as error:
        raise FieldError(str(error), *path) from None


def require_distinct(values: Iterable[Hashable], what: str, field: str, *inner: str) -> None:
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            raise FieldError(f"{what} {value!r} is given twice", field, index, *inner)
        seen.add(value)


def listing(values: Iterable[object], most: int = 12) -> str:
    """Values quoted for a message."""
    quoted = [f"{value:g}" if isinstance(value, float) else repr(value) for value in values]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
