"""Calculations called from Python, with no server and no database."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sojourn.calculations.engine.plan import plan
from sojourn.calculations.engine.report import Outcome, of_base
from sojourn.calculations.registry import find
from sojourn.documents import read_json
from sojourn.errors import InvalidRequestError
from sojourn.parameters import builtin
from sojourn.parameters.references import Context
from sojourn.parameters.schema import LONGEST_TEXT
from sojourn.settings import current_settings


@dataclass(frozen=True)
class Result:
    """What a calculation gives. `pandas.DataFrame(result.tables[name])` reads a table."""

    tables: dict[str, list[dict[str, Any]]] = field(repr=False)
    """The result tables by name, each a list of rows."""
    warnings: list[dict[str, Any]]
    """Whatever was assumed or repaired, each with `code`, `message` and `scenarios`."""
    request: dict[str, Any] = field(repr=False)
    """The request with its defaults filled in."""
    product: dict[str, Any] | None = field(repr=False)
    """The model or table that the calculation made, if any, ready for use in another request."""


def calculate(calculation: str, request: Mapping[str, Any]) -> Result:
    """Run a calculation, such as "life-tables", on the request that its HTTP route takes.

    References may name only built-in parameter sets. Raises InvalidRequestError or
    CalculationFailedError, whose `errors` locate the fields at fault.
    """
    limits = current_settings()
    try:
        body = json.dumps(request, default=_plain).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidRequestError(f"the request cannot be written as JSON: {error}") from None
    planned = plan(find(calculation), read_json(body, limits), Context(limits, builtin.resolve))
    outcome = planned.execute()
    return Result(
        {name: table.records() for name, table in outcome.tables.items()},
        outcome.warnings,
        planned.resolved(),
        _product(outcome),
    )


def _product(outcome: Outcome) -> dict[str, Any] | None:
    """With its warnings inside it, since there is no stored run to pass them on."""
    if outcome.product is None:
        return None
    warnings = [
        {"code": warning["code"], "message": warning["message"][:LONGEST_TEXT]}
        for warning in of_base(outcome.warnings)
    ]
    return outcome.product.model_dump(mode="json") | {"source_warnings": warnings or None}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")
