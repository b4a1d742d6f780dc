"""References to stored objects, accepted wherever an object with a `type` is."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, GetCoreSchemaHandler, GetJsonSchemaHandler, TypeAdapter, ValidationError
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from sojourn.errors import ConflictError, NotFoundError
from sojourn.limits import Limits
from sojourn.parameters.kit.schema import (
    PINNED,
    FieldError,
    Name,
    Number,
    Parameter,
    Schema,
    SourceWarning,
)

_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}"
_THE_RUN = "the run "
SET_NAME = f"^{_NAME}$"


class _Reference(Schema):
    covariates: dict[Name, Number | Name] = {}
    """For a panel fit's model, or other intensity laws: other values of its covariates."""


class SetReference(_Reference):
    """A stored parameter set."""

    ref: Annotated[str, Field(pattern=f"^{_NAME}(@([1-9][0-9]{{0,8}}|approved))?$")]
    """`name` for its latest version, `name@version`, or `name@approved` for the one that is
    approved for today."""

    def parts(self) -> tuple[str, int | None]:
        name, _, version = self.ref.partition("@")
        return name, int(version) if version.isdigit() else None


class RunReference(_Reference):
    """The model or table that a run produced in its base scenario."""

    run: Annotated[str, Field(max_length=100)]
    """The run's id."""


Reference = SetReference | RunReference


class RequestReference(Schema):
    """What a stored run was given, in its base scenario."""

    run: Annotated[str, Field(max_length=100)]
    """The run's id."""


def _without_a_store(calculation: str, run: str) -> dict[str, Any]:
    raise NotFoundError("without a database there are no runs: give the run's request in its place")


class Approvals:
    """Without a database, nothing is approved and nothing is doubted."""

    def in_force(self, name: str, date: str) -> str:
        """`name@version`. Raises NotFoundError if no version is approved for the date."""
        raise NotFoundError("without a database there are no approvals: give the content itself")

    def expect(self, pinned: str | None, date: str) -> None:
        """Warn, or refuse, unless this is the version in force. None is content given inline."""


@dataclass(frozen=True)
class Context:
    """What validation needs from outside. `resolve` raises NotFoundError for an unknown one."""

    limits: Limits
    resolve: Callable[[Reference], Parameter]
    request_of: Callable[[str, str], dict[str, Any]] = _without_a_store
    """Takes a calculation's name, and the id of one of its runs."""
    source_warnings: list[SourceWarning] = field(default_factory=list)
    """Those of the objects validated so far."""
    approvals: Approvals = field(default_factory=Approvals)


def is_reference(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and "type" not in value
        and any(isinstance(value.get(key), str) for key in ("ref", "run"))
    )


class Referable:
    """Marks a field as also taking a reference, which validation replaces with its object."""

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.with_info_before_validator_function(_resolved, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        references = handler(TypeAdapter(Reference).core_schema)["anyOf"]
        return {"anyOf": [handler(schema), *references]}


def as_referred_to(stored: Any) -> Any:
    """A field of a stored request, with `{"run": id}` again in place of that run's request."""
    source = stored.get("source") if isinstance(stored, dict) and "type" not in stored else None
    is_of_a_run = isinstance(source, str) and source.startswith(_THE_RUN)
    return {"run": str(source).removeprefix(_THE_RUN)} if is_of_a_run else stored


@dataclass(frozen=True)
class OrRequestOf:
    """Marks a field as also taking `{"run": id}`, which validation replaces with those fields of
    that run's request that the field's own type has."""

    calculation: str

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        def of_run(run: str, context: Context) -> dict[str, Any]:
            request = context.request_of(self.calculation, run)
            own = {name: given for name, given in request.items() if name in source.model_fields}
            return own | {"source": _THE_RUN + run}

        def expanded(value: Any, validate: Callable[[Any], Any], info: Any) -> Any:
            if isinstance(value, dict) and "run" in value:
                try:
                    return validate(
                        of_run(RequestReference.model_validate(value).run, info.context)
                    )
                except (NotFoundError, ConflictError) as error:
                    raise FieldError(error.detail, "run") from None
            given = validate(value)
            if given is value or not (given.source or "").startswith(_THE_RUN):
                return given
            # A request that was edited since is no longer that run's.
            with suppress(NotFoundError, ConflictError, ValidationError):
                stored = validate(of_run(given.source.removeprefix(_THE_RUN), info.context))
                if stored.model_dump(context=PINNED) == given.model_dump(context=PINNED):
                    return given
            return given.model_copy(update={"source": None})

        return core_schema.with_info_wrap_validator_function(expanded, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        # Only inside another type does it become a named schema, as generated clients need.
        reference = handler(TypeAdapter(list[RequestReference]).core_schema)["items"]
        return {"anyOf": [handler(schema), reference]}


def as_reference(value: dict[str, Any]) -> Reference:
    return (SetReference if "ref" in value else RunReference).model_validate(value)


def _resolved(value: Any, info: core_schema.ValidationInfo) -> Any:
    if not is_reference(value):
        return value
    key = "ref" if "ref" in value else "run"
    if others := set(value) - {key, "covariates"}:
        other = min(others)
        raise FieldError("a reference takes no other field; a scenario can override one", other)
    reference = as_reference(value)
    context: Context = info.context  # type: ignore[assignment]
    try:
        found = context.resolve(reference)
    except (NotFoundError, ConflictError) as error:
        raise FieldError(error.detail, key) from None
    return found.referred_with(reference.covariates) if reference.covariates else found
