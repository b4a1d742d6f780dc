"""From lines to the tables of actual and expected, with their intervals and factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.groups import Groups
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.small_groups import POOLED
from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.insurance.experience.lines import Lines
from sojourn.calculations.insurance.experience.request import StudyRequest
from sojourn.core.arrays import Array, Indices, ratio
from sojourn.core.experience import judgement

_JUDGED = ("lower", "upper", "rate_lower", "rate_upper", "credibility", "factor")


def ratios_of(totals: Mapping[str, Any]) -> dict[str, Array]:
    return {
        "ratio": ratio(totals["actual"] * 1.0, totals["expected"]),
        "rate": ratio(totals["actual"] * 1.0, totals["exposure"]),
        "ratio_amount": ratio(totals["actual_amount"], totals["expected_amount"]),
    }


def once_pooled(totals: Mapping[str, Any]) -> dict[str, Array]:
    """The small groups' intervals and factors do not add up."""
    codes, names = totals["group"]
    is_pooled = np.array([name == POOLED for name in names])[codes]
    return ratios_of(totals) | {name: np.where(is_pooled, np.nan, totals[name]) for name in _JUDGED}


@dataclass(frozen=True)
class Rows:
    """Lines added up: a row for each move in each group."""

    request: StudyRequest
    lines: Lines
    of_lines: Indices
    move: Indices
    group: Indices

    @classmethod
    def of(cls, request: StudyRequest, lines: Lines, groups: Any) -> "Rows":
        count = int(groups.max(initial=0)) + 1
        keys, row = np.unique(lines.move * count + groups, return_inverse=True)
        return cls(request, lines, row, keys // count, keys % count)

    def total(self, values: Array) -> Array:
        return np.bincount(self.of_lines, values, len(self.move)).astype(float)

    @cached_property
    def totals(self) -> dict[str, Array]:
        lines, none = self.lines, np.full(len(self.move), np.nan)
        figures = {"exposure": lines.exposure, "actual": lines.actual}
        figures |= {"expected": lines.expected()} if self.request.bases else {}
        found: dict[str, Array] = {}
        for name in ("exposure", "actual", "expected"):
            by_weight = [*map(self.total, figures.get(name, ())), none, none]
            found |= {name: by_weight[0], f"{name}_amount": by_weight[1]}
        return found

    @cached_property
    def columns(self) -> dict[str, Array]:
        totals = self.totals
        actual, expected, exposure = totals["actual"], totals["expected"], totals["exposure"]
        lower, upper = judgement.exact_interval(actual, self.request.confidence)
        weight, prior = self._credibility(actual, expected)
        ratios = ratios_of(totals)
        return {
            **totals,
            **ratios,
            "lower": ratio(lower, expected),
            "upper": ratio(upper, expected),
            "rate_lower": ratio(lower, exposure),
            "rate_upper": ratio(upper, exposure),
            "credibility": weight,
            "factor": prior + weight * (ratios["ratio"] - prior),
        }

    def _credibility(self, actual: Array, expected: Array) -> tuple[Array, Array]:
        """Each ratio's weight, and what has the rest of it."""
        weight: Array = np.ones(len(actual))
        prior = np.ones(len(actual))
        if self.request.credibility == "limited_fluctuation":
            weight = judgement.limited_fluctuation(actual, self.request.full_credibility)
        elif self.request.credibility == "buhlmann":
            weight[~(expected > 0)] = np.nan
            for move in np.unique(self.move[expected > 0]):
                own = (self.move == move) & (expected > 0)
                weight[own], prior[own] = judgement.buhlmann(actual[own], expected[own])
        return weight, prior


def moves_named(moves: Indices, names: list[str]) -> dict[str, Labels]:
    used, codes = np.unique(moves, return_inverse=True)
    origins, targets = ([names[place] for place in own] for own in np.divmod(used, len(names)))
    both = [f"{origin} to {target}" for origin, target in zip(origins, targets, strict=True)]
    columns = {"move": both, "from": origins, "to": targets}
    return {name: Labels(codes.astype(np.int32), own) for name, own in columns.items()}


def report_regression(
    case: Case[StudyRequest], rows: Rows, groups: Groups, names: list[str], report: Report
) -> Array:
    """Gives each row's fitted ratio, or NaN."""
    from scipy.special import ndtr, ndtri

    request, actual = case.request, rows.totals["actual"]
    offset = rows.totals["expected" if request.bases else "exposure"]
    fitted, width = np.full(len(actual), np.nan), ndtri((1 + request.confidence) / 2)
    for move in np.unique(rows.move[(offset > 0) & (actual > 0)]):
        own = np.flatnonzero((rows.move == move) & (offset > 0))
        terms, labels = [], ["intercept"]
        for name in request.regression:
            codes, texts = groups.parts[name]
            used, levels = np.unique(codes[rows.group[own]], return_inverse=True)
            if len(used) > 1:
                terms.append(levels)
                labels += [f"{name}={texts[code] or ''}" for code in used]
        cells = max(len(own), len(labels)) * len(labels)
        report.limits.check("max_cells", cells, "cells in a regression", "/regression")
        logs, errors, fitted[own], settled = judgement.poisson_regression(
            actual[own], offset[own], terms
        )
        named = moves_named(np.full(len(labels), move), names)
        if not settled or np.isnan(logs).any():
            case.warn(
                "factors_confounded",
                f"for {named['move'].names[0]}, the data cannot tell all the factors apart: "
                "widen the bands, or leave a term out",
            )
        errors = errors if settled else errors * np.nan
        report.add(
            "regression",
            [case],
            {"term": labels},
            **named,
            factor=np.exp(logs),
            lower=np.exp(logs - width * errors),
            upper=np.exp(logs + width * errors),
            p_value=2 * ndtr(-np.abs(logs / errors)),
        )
    return fitted
