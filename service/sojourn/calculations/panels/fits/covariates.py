"""A panel's variables at its visits, and the terms that the model makes of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from sojourn.calculations.panels.fits.clocks import Note, drift_notes
from sojourn.calculations.panels.fits.request import PanelFitRequest
from sojourn.calculations.panels.visits import Visits
from sojourn.core.arrays import Array, Indices
from sojourn.errors import InvalidRequestError, pointer_to
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.datasets import as_label
from sojourn.parameters.types.terms import PRODUCT_SIGN, Pieces, Spline, product_of, with_columns

_MOST_CATEGORIES = 50
_MOST_COLUMNS = 500  # of one product
_LONGEST_NAME = 100
_LEAST_RANGE = 1e-4

Factors = tuple[str, ...]


@dataclass(frozen=True)
class Covariates:
    values: dict[str, Array]
    """`[visit]`, for each numeric variable and for each category as `variable=level`."""
    clocks: list[str]
    """Those of them that advance."""
    references: list[str]
    """The categories that have no coefficient."""
    splines: list[Spline]
    pieces: list[Pieces]
    terms: list[Factors]
    """The first, which has no factors, is the intercept."""
    terms_of: dict[str, list[int]]
    """For each covariate as it is written, those of its terms that have coefficients."""

    @property
    def names(self) -> list[str]:
        return [PRODUCT_SIGN.join(factors) or "intercept" for factors in self.terms]

    def after(self, visits: Indices, years: Array | float) -> dict[str, Array]:
        """The values so many years after these visits."""
        return {
            name: values[visits] + years if name in self.clocks else values[visits]
            for name, values in self.values.items()
        }

    def columns(
        self, size: int, values: Mapping[str, Any], for_bands: Mapping[str, Any] | None = None
    ) -> Array:
        """`[term, size]`. Bands follow the clocks even where other terms hold them still."""
        made = with_columns(for_bands or values, self.pieces) | with_columns(values, self.splines)
        return np.array([np.broadcast_to(product_of(term, made), size) for term in self.terms])


def covariates(
    request: PanelFitRequest, visits: Visits, starts: Indices, notes: list[Note]
) -> Covariates:
    """`starts` are the visits whose values are needed."""
    values: dict[str, Array] = {}
    columns: dict[str, list[str]] = {}
    references = []
    for name in request.variables:
        own = _variable(request, name, visits, starts, notes)
        values |= own
        columns[name] = list(own)
        if request.is_categorical(name):
            references.append(_reference(request, name, columns[name]))
    shapes = [shape for name, shape in request.shapes.items() if name in request.parts]
    for shape in shapes:
        slope = [shape.of] if isinstance(shape, Spline) else []
        columns[shape.name] = slope + shape.column_names

    terms: dict[frozenset[tuple[str, int]], tuple[int, Factors]] = {frozenset(): (0, ())}
    terms_of: dict[str, list[int]] = {}
    for covariate in request.used:
        terms_of[covariate] = []
        for factors in _products(covariate, [columns[p] for p in request.parts_of(covariate)]):
            estimated = set(factors).isdisjoint(references)
            if estimated or len(factors) == 1:
                in_any_order = frozenset((factor, factors.count(factor)) for factor in factors)
                place, _ = terms.setdefault(in_any_order, (len(terms), factors))
                if estimated:
                    terms_of[covariate].append(place)
    notes += _missing_effects(request)
    return Covariates(
        values=values,
        clocks=[name for name in request.clocks if name in values],
        references=references,
        splines=[shape for shape in shapes if isinstance(shape, Spline)],
        pieces=[shape for shape in shapes if isinstance(shape, Pieces)],
        terms=[factors for _, factors in terms.values()],
        terms_of=terms_of,
    )


def _variable(
    request: PanelFitRequest, name: str, visits: Visits, starts: Indices, notes: list[Note]
) -> dict[str, Array]:
    """Its values, or those of each of its categories."""
    if name not in request.measurements:
        return {name: visits.time}
    column = request.measurements[name]
    levels = None
    is_clock = name in request.clocks
    if column.isna().to_numpy()[visits.rows[starts]].any() and not is_clock:
        message = f"a missing {name!r} is taken from the person's visit before"
        notes.append(("values_carried", message))
    if request.is_categorical(name):
        codes, levels = column.factorize(sort=True)
        column = np.where(codes < 0, np.nan, codes)
    values = visits.carried(column, advancing=is_clock)
    visits.refuse(
        np.isnan(values) & np.isin(np.arange(len(values)), starts),
        f"the covariate {name!r} is missing; complete_cases leaves such rows out",
    )
    if not is_clock:
        notes += drift_notes(visits, name, values)
    if levels is None:
        if 0 < (spread := np.ptp(values[starts])) < _LEAST_RANGE:
            detail = f"{name!r} varies by only {spread:.2g}: use smaller units"
            raise InvalidRequestError(detail, "/covariates")
        return {name: np.nan_to_num(values)}
    if len(levels) > _MOST_CATEGORIES:
        detail = f"{name!r} has more than {_MOST_CATEGORIES} categories"
        raise InvalidRequestError(detail, "/covariates")
    return {
        f"{name}={as_label(levels[code])}"[:_LONGEST_NAME]: (values == code).astype(float)
        for code in np.unique(values[starts]).astype(int)
    }


def _reference(request: PanelFitRequest, name: str, categories: list[str]) -> str:
    if name not in request.reference:
        return categories[0]
    if (chosen := f"{name}={as_label(request.reference[name])}") not in categories:
        detail = f"{chosen!r} is not among {listing(categories, _MOST_CATEGORIES)}"
        raise InvalidRequestError(detail, pointer_to(["reference", name]))
    return chosen


def _products(covariate: str, columns: list[list[str]]) -> list[Factors]:
    if prod(map(len, columns)) > _MOST_COLUMNS:
        detail = f"{covariate!r} makes more than {_MOST_COLUMNS} terms"
        raise InvalidRequestError(detail, "/covariates")
    found = list(product(*columns))
    if max(len(PRODUCT_SIGN.join(factors)) for factors in found) > _LONGEST_NAME:
        detail = f"{covariate!r} makes a name of more than {_LONGEST_NAME} characters"
        raise InvalidRequestError(detail, "/covariates")
    return found


def _missing_effects(request: PanelFitRequest) -> list[Note]:
    """Some packages add a product's own factors, or code it differently without them."""
    notes = []
    for move in request.transitions:
        listed = request.covariates_of(move)
        alone = {*listed, *(request.shapes[name].of for name in listed if name in request.shapes)}
        for covariate in listed:
            if absent := [part for part in request.parts_of(covariate) if part not in alone]:
                message = (
                    f"the product {covariate!r} is fitted without an effect of {listing(absent)} "
                    "alone, so the fit depends on where each variable is 0, and on the reference "
                    "categories"
                )
                notes.append(("effect_left_out", message))
    return notes
