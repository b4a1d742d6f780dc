"""Applicants' premiums under two manuals."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.groups import Groups, grouped, labels_of
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.small_groups import too_small
from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.pricing.impacts.request import RateImpactRequest
from sojourn.calculations.pricing.many_applicants import WORK_IN_AN_APPLICANT, Priced, ids_of
from sojourn.core.arrays import Array, ratio
from sojourn.parameters.compiled.rate_grid import AGE
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.kit.spellings import as_a_name

_DECIMALS = 9  # so that a change of exactly 5% is not a hair above it


def compute(cases: Sequence[Case[RateImpactRequest]], report: Report) -> None:
    one_by_one(cases, lambda case: _compare(case, report))


def change_of(totals: Mapping[str, Any]) -> dict[str, Array]:
    return {"change": ratio(totals["premium_after"], totals["premium_before"]) - 1}


def _compare(case: Case[RateImpactRequest], report: Report) -> None:
    request = case.request
    day = date.fromisoformat(request.date or "")
    before, after = (
        Priced(manual, request.applicants, day, None)
        for manual in (request.rates, request.proposed)
    )
    both, lost = before.quoted & after.quoted, before.quoted & ~after.quoted
    premiums = {"premium_before": before.premium, "premium_after": after.premium}
    changes = change_of(premiums)["change"]
    counted = {
        "applicants": np.ones(len(both)),
        "compared": both,
        "lost": lost,
        "gained": after.quoted & ~before.quoted,
        **{name: np.where(both, own, 0) for name, own in premiums.items()},
    }
    known = changes[np.isfinite(changes)]
    least, median, most = np.quantile(known, [0, 0.5, 1]) if known.size else [np.nan] * 3
    totals = {name: np.round(own.sum(), 6) for name, own in counted.items()}
    spread = {"least_change": least, "median_change": median, "greatest_change": most}
    report.add("summary", [case], **totals, **change_of(totals), **spread)

    groups = _groups(request, before)
    codes, names = groups.of_rows
    totals = {name: np.round(np.bincount(codes, own), 6) for name, own in counted.items()}
    report.add("groups", [case], {"group": names}, **groups.parts, **totals, **change_of(totals))
    report.small_groups.update(too_small(names, totals["applicants"]))
    _report_spread(case, known, report)

    counts = np.bincount(after.reasons.codes[lost], minlength=len(after.reasons.names))
    report.add("lost", [case], {"reason": after.reasons.names}, applicants=counts, keep=counts > 0)
    rows = {"row": np.arange(1, len(both) + 1)}
    if report.wants("applicants"):
        report.add(
            "applicants", [case], rows, id=ids_of(request.applicants), **premiums, change=changes
        )
    _warn(case, int((~before.quoted & ~after.quoted).sum()))


def _groups(request: RateImpactRequest, priced: Priced) -> Groups:
    known = request.applicants.further() | priced.columns
    columns = {name: labels_of(known[name]) for name in request.group_by}
    if AGE in columns and (width := request.age_band) > 1:
        codes, firsts = labels_of(priced.columns[AGE] // width * width)
        columns[AGE] = Labels(codes, [own and f"{own} to {int(own) + width - 1}" for own in firsts])
    return grouped(columns, len(priced.quoted))


def _report_spread(case: Case[RateImpactRequest], changes: Array, report: Report) -> None:
    step = case.request.spread_step
    steps = np.sign(changes) * np.ceil(np.round(np.abs(changes) / step, _DECIMALS))
    bands, counts = np.unique(steps, return_counts=True)
    ends = [sorted((100 * step * (own - np.sign(own)), 100 * step * own)) for own in bands]
    names = [
        f"{first:+z.12g}% to {last:+z.12g}%" if first < last else "none" for first, last in ends
    ]
    if names:
        report.add(
            "spread", [case], {"band": names}, applicants=counts, share=counts / counts.sum()
        )


def _warn(case: Case[RateImpactRequest], unquoted: int) -> None:
    request = case.request
    if unquoted:
        case.warn("applicants_rejected", f"neither manual quotes {unquoted:,} of the applicants")
    if request.rates.modes != request.proposed.modes:
        case.warn("modes_differ", "the modes differ too, and only yearly premiums are compared")
    known = set(
        map(as_a_name, [*request.rates.attributes, *request.proposed.attributes, *request.group_by])
    )
    if unused := [name for name in request.applicants.further() if as_a_name(name) not in known]:
        case.warn("attribute_unused", f"neither manual's premiums depend on {listing(unused)}")


def size_of(request: RateImpactRequest, report: Report) -> Size:
    count = len(request.applicants.frame)
    return Size(report.rows(applicants=count) + 100, 2 * WORK_IN_AN_APPLICANT * count, count)
