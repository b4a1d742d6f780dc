"""Scenarios: changes to a request, each run beside the request as given."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sojourn.parameters.kit.marks import Holds, one_of, when
from sojourn.parameters.kit.references import is_reference
from sojourn.parameters.kit.schema import (
    AgeRange,
    Coefficient,
    FieldError,
    Growth,
    LivingState,
    Moment,
    Name,
    Schema,
    State,
)
from sojourn.parameters.types.categories import making_room

BASE = "base"


class Adjustment(Schema):
    """One change to a table's or a model's values, in their own measure."""

    usual = ("target", "from", "to", "ages", "multiply")
    applies = (
        *one_of("multiply", "add", "shift_age", "annual_change"),
        (("base_year",), when("annual_change")),
    )

    target: Annotated[Name, Holds.TARGET] | None = None
    """The request's field to adjust. It is needed where there are several, and none is `model`."""
    from_: LivingState | None = Field(None, alias="from")
    """Only transitions out of this state. Default: all."""
    to: State | None = None
    """Only transitions into this state. Default: all."""
    ages: AgeRange | None = None
    """The first and last age, in years, both included. Default: all."""
    multiply: Annotated[float, Field(ge=0, le=1e6), Holds.FACTOR] | None = None
    """A factor."""
    add: Coefficient | None = None
    """An amount to add, as a probability or as a rate per year."""
    shift_age: Annotated[float, Field(ge=-100, le=100)] | None = None
    """Years: +2 gives age x the value of age x + 2."""
    annual_change: Growth | None = None
    """Compound change per calendar year since `base_year`: -0.01 is a fall of 1% a year."""
    base_year: Moment | None = None
    """The calendar year in which `annual_change` leaves values as they are."""

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        actions = (self.multiply, self.add, self.shift_age, self.annual_change)
        if sum(action is not None for action in actions) != 1:
            raise FieldError("give exactly one of multiply, add, shift_age and annual_change")
        if (self.annual_change is None) != (self.base_year is None):
            raise FieldError("annual_change and base_year go together", "base_year")
        return self


class Scenario(Schema):
    """A variant of the request. Its overrides come first, then its adjustments in order."""

    usual = ("adjustments", "overrides")

    name: Name
    """Names the scenario in every result row. `base` is the request as given."""
    adjustments: Annotated[list[Adjustment], Field(max_length=200)] = []
    """Changes to the values of the model or table."""
    overrides: Annotated[dict[str, Any], Holds.REQUEST_PATCH] = {}
    """A JSON merge patch on the request. Lists of named objects merge by `name`."""


def merge_patch(target: Any, patch: Any) -> Any:
    """RFC 7396, except that named objects merge by name, another type replaces, and turning on one
    level of a fitted category turns off the others."""
    if _all_named(patch) and _all_named(target):
        merged = {item["name"]: item for item in target}
        for item in patch:
            merged[item["name"]] = merge_patch(merged.get(item["name"]), item)
        return list(merged.values())
    if not isinstance(patch, dict) or (is_reference(patch) and not _is_plain(target)):
        return patch
    if not isinstance(target, dict) or patch.get("type", target.get("type")) != target.get("type"):
        target = {}
    if (target.get("fit") or target.get("covariance")) and isinstance(
        patch.get("covariates"), dict
    ):
        lowered = making_room(target.get("covariates") or {}, patch["covariates"])
        patch = patch | {"covariates": lowered | patch["covariates"]}
    patched = {key: merge_patch(target.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in (target | patched).items() if value is not None}


def unknown_names(
    target: Any, patch: Any, path: tuple[str | int, ...] = ()
) -> Iterator[tuple[tuple[str | int, ...], str, list[str]]]:
    """The patch's named objects that the target lacks: where, which, and the target's names."""
    if _all_named(patch) and _all_named(target):
        known = [item["name"] for item in target]
        for index, item in enumerate(patch):
            if item["name"] not in known:
                yield (*path, index, "name"), item["name"], known
    elif isinstance(patch, dict) and isinstance(target, dict):
        for key, value in patch.items():
            yield from unknown_names(target.get(key), value, (*path, key))


def _is_plain(value: Any) -> bool:
    return isinstance(value, dict) and "type" not in value


def _all_named(value: Any) -> bool:
    return (
        isinstance(value, list)
        and bool(value)
        and all(isinstance(item, dict) and isinstance(item.get("name"), str) for item in value)
    )
