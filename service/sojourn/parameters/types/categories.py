"""A category among a model's covariates, which has an indicator `name=level` for each level."""

from collections.abc import Collection, Mapping
from typing import Any

from sojourn.core.tolerances import TYPED_SUM
from sojourn.parameters.kit.schema import FieldError, listing
from sojourn.parameters.types.datasets import as_label


def by_category(names: Collection[str]) -> dict[str, list[str]]:
    """The indicators among `names`."""
    found: dict[str, list[str]] = {}
    for name in names:
        if "=" in name:
            found.setdefault(name.partition("=")[0], []).append(name)
    return found


def indicator_values(names: Collection[str], given: Mapping[str, float | str]) -> dict[str, float]:
    """Values for covariates, where a category sets each of its indicators to 0 or 1."""
    values: dict[str, float] = {}
    for name, value in given.items():
        levels = [known for known in names if known.startswith(f"{name}=")]
        if name in names and not isinstance(value, str):
            values[name] = value
        elif (chosen := f"{name}={as_label(value)}") in levels:
            values |= {level: float(level == chosen) for level in levels}
        else:
            raise FieldError(
                f"{name}={value} is not among the covariates {listing(names, 30)}", "covariates"
            )
    return values


def making_room(current: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, float]:
    """A person is in one level of a category. These are the values to which its other indicators
    fall, once some are `given`."""
    lowered: dict[str, float] = {}
    for levels in by_category(current).values():
        shares = [given.get(level, 0) for level in levels]
        others = {level: current[level] for level in levels if level not in given}
        if not all(isinstance(own, int | float) for own in (*shares, *others.values())):
            continue
        room, held = max(1 - sum(shares), 0), sum(others.values())
        if any(shares) and held > room + TYPED_SUM:
            lowered |= {level: value * room / held for level, value in others.items()}
    return lowered


def overlapping(values: Mapping[str, float]) -> list[str]:
    """The categories in which more than one level is on."""
    totals = {
        name: sum(values[own] for own in levels) for name, levels in by_category(values).items()
    }
    return [name for name, total in totals.items() if total > 1 + TYPED_SUM]
