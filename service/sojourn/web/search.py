"""From the form that finds runs to the API's query."""

from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from sojourn.calculations.engine.tables import Meaning
from sojourn.calculations.registry import CALCULATIONS
from sojourn.errors import InvalidRequestError
from sojourn.presentation.answers import figure_roundings
from sojourn.presentation.rounding import as_typed

_BOUNDS = {"at_least": (">=", -1), "at_most": ("<=", 1)}
_ANY = "-1e300"


def _half_a_digit(figure: str, value: float) -> float:
    """Of the figure as pages show it."""
    ways = (figure_roundings(own, {figure: value}).get(figure) for own in CALCULATIONS.values())
    places = (
        3 if way.meaning is Meaning.GIVEN else way.decimals + 2 * (way.meaning is Meaning.PERCENT)
        for way in ways
        if way
    )
    return 10.0 ** -min(places, default=15) / 2


def _widened(figure: str, text: str, way: int) -> str:
    """So that a bound takes in whatever is shown as equal to it."""
    try:
        value = float(as_typed(text))
    except ValueError:
        return text  # which the query refuses
    return repr(value + way * _half_a_digit(figure, value))


def as_run_query(given: dict[str, str]) -> dict[str, Any]:
    """The page asks for one figure, with its bounds and its order, and for whole days."""
    query: dict[str, Any] = dict(given)
    query |= {name: [given[name]] for name in ("tag", "where") if name in given}
    figure, order = query.pop("figure", None), query.pop("order", None)
    bounds = {_BOUNDS[name]: query.pop(name) for name in _BOUNDS if name in query}
    if (bounds or order) and not figure:
        raise InvalidRequestError("choose the figure to bound or to sort by", "/query/figure")
    for (sign, way), text in bounds.items():
        query.setdefault("where", []).append(f"{figure}{sign}{_widened(figure, text, way)}")
    if order:
        query["sort"] = figure if order == "smallest" else f"-{figure}"
    elif figure and not bounds:
        query.setdefault("where", []).append(f"{figure}>={_ANY}")
    with suppress(KeyError, ValueError, OverflowError):
        query["created_before"] = str(date.fromisoformat(given["created_before"]) + timedelta(1))
    return query
