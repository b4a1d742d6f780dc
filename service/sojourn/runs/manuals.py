"""What a manual asks of an applicant, from which a pricing system builds its form."""

from math import inf
from typing import Literal

from sojourn.documents import Document
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.rate_grid import Between, Choices, Value
from sojourn.parameters.kit.references import SetReference
from sojourn.parameters.types.rate_manual import AgeRule, RateManual
from sojourn.runs.resolver import Resolver
from sojourn.runs.service import Service


class AllowedRange(Document):
    least: float | None
    """Included; null for no limit."""
    most: float | None
    """Likewise."""


class ManualAttribute(Document):
    name: str
    """Its name in `applicant`. For `age`, `birth_date` may be given instead."""
    kind: Literal["choice", "number"]
    """Whether it is picked from a list."""
    choices: list[bool | float | str]
    """What a choice may be."""
    ranges: list[AllowedRange]
    """Within which a number must lie."""


class ManualAttributes(Document):
    manual: str
    """Its name."""
    version: int
    """The version that is described."""
    date: str
    """For which that is approved."""
    age_rule: AgeRule
    """How a date of birth gives an age."""
    modes: dict[str, float]
    """Each way of paying, with the share of the yearly premium that is one instalment."""
    attributes: list[ManualAttribute]
    """All are needed. Some combinations of them may not be offered."""


def attributes_of(service: Service, name: str, date: str, version: int | None) -> ManualAttributes:
    resolver = Resolver(service)
    pinned = f"{name}@{version}" if version else resolver.in_force(name, date)
    resolver.expect(pinned, date)
    manual = resolver(reference := SetReference(ref=pinned))
    if not isinstance(manual, RateManual):
        raise InvalidRequestError(f"{pinned} is not a rate_manual", "/path/name")
    return ManualAttributes(
        manual=name,
        version=reference.parts()[1] or 0,
        date=date,
        age_rule=manual.age_rule,
        modes=manual.modes,
        attributes=[_attribute(manual, own) for own in manual.attributes],
    )


def _attribute(manual: RateManual, name: str) -> ManualAttribute:
    """What passes every table and limit that has it as a key."""
    keys = [key for key in manual.keys if key.name == name]
    ranges = [Between(0 if manual.units and manual.units.attribute == name else -inf, inf)]
    listed: list[Value] | None = None
    for key in keys:
        if isinstance(key, Choices):
            listed = [own for own in key.values if not isinstance(own, Between)]
        elif not key.is_continuous and all(own.first == own.last for own in key.ranges):
            listed = [own.first for own in key.ranges]
        else:
            shared = ((max(a[0], b[0]), min(a[1], b[1])) for a in ranges for b in key.ranges)
            ranges = [Between(first, last) for first, last in shared if first <= last]
    if listed is not None:
        choices = [own for own in listed if all(key.place(own) >= 0 for key in keys)]
        return ManualAttribute(name=name, kind="choice", choices=choices, ranges=[])
    allowed = [
        AllowedRange(least=first if first > -inf else None, most=last if last < inf else None)
        for first, last in ranges
    ]
    return ManualAttribute(name=name, kind="number", choices=[], ranges=allowed)
