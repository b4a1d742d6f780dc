"""The bases again, with factors under which they expect what the study believes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.groups import Groups
from sojourn.calculations.insurance.experience.judging import Rows
from sojourn.calculations.insurance.experience.request import StudyRequest
from sojourn.calculations.insurance.portfolio.expected import Expected
from sojourn.core.arrays import Array, ratio
from sojourn.parameters.types.basis import BasisOfClass, StoredBases, StoredBasis, basis_fields
from sojourn.parameters.types.product import DAYS_A_YEAR
from sojourn.parameters.types.rate_factors import LAPSE, MOST_FACTORS, RateFactors

_MOST_CLASSES = 100
_MOST_STEPS = 200
_MET = 1e-13
_HIGHEST = 1e6


def _on_rates(rows: Rows, factors: Array) -> Array:
    """A year's chance grows more slowly than its rate, so the rate may need a larger factor."""
    found = np.minimum(factors, _HIGHEST)
    wanted = found * rows.totals["expected"]
    for _ in range(_MOST_STEPS if rows.lines.is_chance.any() else 0):
        step = ratio(wanted, rows.total(rows.lines.expected(found[rows.of_lines])[0]), 1)
        found = np.minimum(found * step, _HIGHEST)
        if np.abs(step - 1).max() < _MET:
            break
    return found


def _factor_rows(
    rows: Rows, factors: Array, basis: Expected, lines: Any, names: Sequence[str]
) -> list[dict[str, Any]]:
    """For the groups that these lines are in."""
    request, found = rows.request, []
    starts = [[*request.band_starts(scale).tolist(), None] for scale in request.scales]
    bands = dict(zip(request.scales, rows.lines.bands, strict=True))
    latest = bands["calendar_year"].max() if "calendar_year" in bands else None
    served = request.elimination_days / DAYS_A_YEAR
    own, first = np.unique(rows.of_lines[lines], return_index=True)
    for row, line in zip(own.tolist(), lines[first].tolist(), strict=True):
        origin, target = (names[place] for place in divmod(rows.move[row], len(names)))
        if factors[row] == 1 or target not in basis.moves_from(origin):
            continue
        made: dict[str, Any] = {"from": origin, "to": target, "factor": float(factors[row])}
        for (scale, of_lines), edges in zip(bands.items(), starts, strict=True):
            if (band := of_lines[line]) >= 0:
                is_held = scale == "calendar_year" and band == latest
                made[scale] = {"from": edges[band], "before": None if is_held else edges[band + 1]}
        if served and origin in basis.claim_states and target != LAPSE:
            seen = made.setdefault("duration", {"from": 0, "before": None})
            seen["from"] = max(seen["from"], served)
            if seen["from"] >= (seen["before"] or np.inf):
                continue
        found.append(made)
    return found


def _with_rows(basis: Expected, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The basis's fields. Factors that it had stay, and multiply with the new ones."""
    fields, earlier = basis_fields(basis.basis), basis.basis.factors
    if rows:
        given = [*(earlier.rows if earlier else ()), *rows]
        fields["factors"] = RateFactors(rows=given, claim_states=basis.claim_states or None)  # type: ignore[arg-type]
    return fields


def _value(text: str, is_number: bool) -> str | float:
    return float(text) if is_number else text


def revised(
    case: Case[StudyRequest],
    rows: Rows,
    factors: Array,
    bases: Sequence[Expected],
    attributes: Groups,
    names: Sequence[str],
) -> StoredBasis | StoredBases | None:
    """With a class for each basis and each group of attributes."""
    request, lines = case.request, rows.lines
    count = len(attributes.of_rows.names)
    keys = lines.basis * count + lines.attributes
    if len(used := np.unique(keys)) > _MOST_CLASSES or len(factors) > MOST_FACTORS:
        case.warn("basis_not_revised", "there are too many groups to make a revised basis")
        return None
    factors = _on_rates(rows, np.nan_to_num(factors, nan=1))
    if zeros := int((factors == 0).sum()):
        message = f"the revised basis has a rate of zero for {zeros:,} groups in which nobody moved"
        case.warn("revised_to_zero", f"{message}: group less finely, or give them less credibility")
    columns: Mapping[str, Any] = request.census.further()
    classes: list[BasisOfClass] = []
    for place, basis in enumerate(bases):
        own = []
        for key in used[used // count == place]:
            texts = {
                name: part.names[part.codes[key % count]] for name, part in attributes.parts.items()
            }
            when = {
                n: _value(t, columns[n].dtype == float)
                for n, t in texts.items()
                if t and n not in basis.basis.when
            }
            made = _factor_rows(rows, factors, basis, np.flatnonzero(keys == key), names)
            name = ", ".join([basis.basis.name, *(f"{n}={texts[n]}" for n in when)])
            own.append((name, basis.basis.when | when, made))
        # One that lacks an attribute comes after those that it would otherwise take.
        for name, when, made in sorted(own, key=lambda c: -len(c[1])) or [
            (basis.basis.name, basis.basis.when, [])
        ]:
            try:
                fields = _with_rows(basis, made)
            except ValidationError:
                case.warn("basis_not_revised", "there are too many bands to make a revised basis")
                return None
            name = name if len(name) <= 100 else f"{name[:90]} {len(classes) + 1}"
            classes.append(BasisOfClass.model_construct(name=name, when=when, **fields))
    if "calendar_year" in request.scales:
        case.warn("latest_factors_held", "in the revised basis, the latest years' factors hold on")
    source = f"Revised by the experience to {request.end_date}"
    if len(classes) == 1:
        return StoredBasis.model_construct(type="basis", source=source, **basis_fields(classes[0]))
    return StoredBases.model_construct(type="bases", source=source, bases=classes)
