"""Laying out the cells' rates as a manual's tables."""

from collections.abc import Mapping, Sequence
from itertools import product as combinations
from typing import Any, NamedTuple

import numpy as np

from sojourn.calculations.pricing.manuals.request import RateManualRequest
from sojourn.core.arrays import Array
from sojourn.parameters.compiled.rate_grid import AGE
from sojourn.parameters.types.rate_manual import VALUE, RateManual


class Layout(NamedTuple):
    manual: RateManual
    rates: Array
    """`[cell]`: each one's rate times its factors, before they were rounded."""


def laid_out(
    request: RateManualRequest, cells: Sequence[Mapping[str, Any]], rates: Array
) -> Layout:
    """Rates and factors are fitted by least squares on the logarithms, so that a cell's error is
    relative. As every combination has a cell, each is a geometric mean."""
    ages, logs = request.ages, np.log(rates)
    banded = [{**cell, AGE: cell[AGE] - (cell[AGE] - ages.from_) % ages.band} for cell in cells]
    of_factors = np.zeros(len(logs))
    factors = []
    for name in request.factors:
        means, places = _means(banded, [name], logs)
        first = next(iter(means.values()))
        effects = {key: mean - first for key, mean in means.items()}
        of_factors += np.array(list(effects.values()))[places]
        rows = _rows([name], effects, request.factor_decimals)
        factors.append({"name": name, "keys": [name], "rows": rows})
    keys = [AGE, *(name for name in request.attributes if name not in request.factors)]
    means, places = _means(banded, keys, logs - of_factors)
    rows = _rows(keys, means, request.rate_decimals)
    for row in rows:
        row[AGE] = {"from": row[AGE], "to": min(row[AGE] + ages.band - 1, ages.to)}
    tables = {"rates": {"keys": keys, "rows": rows}, "factors": factors}
    terms = request.terms.model_dump()
    manual = RateManual.model_validate({"type": "rate_manual", **terms, **tables})
    return Layout(manual, np.exp(np.array(list(means.values()))[places] + of_factors))


def _means(
    cells: Sequence[Mapping[str, Any]], keys: Sequence[str], values: Array
) -> tuple[dict[tuple[Any, ...], float], list[int]]:
    """By the cells' values of those keys; and each cell's place among them."""
    found: dict[tuple[Any, ...], int] = {}
    places = [found.setdefault(tuple(cell[key] for key in keys), len(found)) for cell in cells]
    means = np.bincount(places, values) / np.bincount(places)
    return dict(zip(found, means.tolist(), strict=True)), places


def _rows(
    keys: Sequence[str], logs: Mapping[tuple[Any, ...], float], decimals: int
) -> list[dict[str, Any]]:
    """A combination of classes that has no basis is not offered."""
    rows = []
    for entries in combinations(*map(dict.fromkeys, zip(*logs, strict=True))):
        value = round(float(np.exp(logs[entries])), decimals) if entries in logs else None
        rows.append({**dict(zip(keys, entries, strict=True)), VALUE: value})
    return rows
