"""An experience study: histories, their lines by cell, and the tables and basis made of those."""

from collections.abc import Sequence
from math import prod

import numpy as np

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.groups import Groups, grouped
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.small_groups import too_small
from sojourn.calculations.engine.tables import NO_NAME, Labels, labels
from sojourn.calculations.insurance.experience import doubts
from sojourn.calculations.insurance.experience.files import File
from sojourn.calculations.insurance.experience.histories import Histories
from sojourn.calculations.insurance.experience.judging import Rows, moves_named, report_regression
from sojourn.calculations.insurance.experience.lines import Lines, Study
from sojourn.calculations.insurance.experience.request import StudyRequest
from sojourn.calculations.insurance.experience.revision import revised
from sojourn.calculations.insurance.portfolio.expected import Expected
from sojourn.calculations.insurance.portfolio.matching import as_the_bases_spell
from sojourn.core.arrays import counted
from sojourn.core.calendar import date_of, days_of
from sojourn.errors import CalculationFailedError, LimitExceededError
from sojourn.memory import making_many_objects
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.datasets import texts
from sojourn.parameters.types.product import DAYS_A_YEAR

_MOST_CLASSES = 10_000
_WORK_IN_A_YEAR = 4  # of a policy, without a basis
_WORK_WITH_A_BASIS = 15
_USUAL_SPAN = 50  # years of age or time, for an estimate of the rows


def compute(cases: Sequence[Case[StudyRequest]], report: Report) -> None:
    one_by_one(cases, lambda case: _study(case, report))


def _study(case: Case[StudyRequest], report: Report) -> None:
    request, histories = case.request, Histories(case)
    names, first_year = histories.destinations.names, date_of(histories.first).year
    bases = [Expected(case, basis) for basis in request.bases]
    for basis in bases:
        basis.require_year(first_year, "/start_date")
    doubts.warn_of_files(case, histories, bases)
    attributes = _attributes(case, histories)
    on_anniversaries = doubts.lapses_are_on_anniversaries(case, histories)
    study = Study(request, histories, attributes.of_rows.codes.astype(np.intp), on_anniversaries)
    parts, count = [], 0
    for part in study.lines(bases):
        parts.append(part)
        count += len(part.move)
        report.limits.check("max_cells", 4 * count, "cells of exposure", "/group_by")
    if not parts:
        raise CalculationFailedError(_why_empty(histories), "/census")
    lines = Lines.joined(parts)
    for file in histories.files:
        _report_rows(case, file, report)
    _warn_of_bases(case, study, bases, lines)

    whole = Rows.of(request, lines, np.zeros(count, dtype=np.intp))
    order = {"move": moves_named(whole.move, names)["move"].names}
    named = {n: own for n, own in moves_named(whole.move, names).items() if n != "move"}
    report.add("summary", [case], order, **named, **whole.columns)

    groups = _groups(request, lines, attributes)
    rows = Rows.of(request, lines, groups.of_rows.codes)
    _report_groups(case, rows, groups, names, report)
    _note_small_groups(histories, attributes, groups, lines, report)
    factors = rows.columns["factor"]
    if request.regression:
        fitted = report_regression(case, rows, groups, names, report)
        factors = fitted if request.revise_by == "regression" else factors
    if bases and case.index == 0:
        with making_many_objects():
            report.product = revised(case, rows, factors, bases, attributes, names)


def _why_empty(histories: Histories) -> str:
    census = histories.census
    if not census.sound.any():
        return f"every policy is rejected: {listing(census.reasons[1:])}"
    if histories.studied.any():
        return "nobody makes any move in the window, and there is no basis that expects one"
    return "no policy is in force in the window"


def _attributes(case: Case[StudyRequest], histories: Histories) -> Groups:
    columns = {}
    for name in case.request.attributes:
        codes, words = histories.census.attribute(name)
        places, spelt = labels(as_the_bases_spell(case, name, words))
        columns[name] = Labels(places[codes], [own or NO_NAME for own in spelt])
    groups = grouped(columns, len(histories.basis))
    if len(groups.of_rows.names) > _MOST_CLASSES:
        raise LimitExceededError(f"the attributes make over {_MOST_CLASSES:,} groups", "/group_by")
    return groups


def _groups(request: StudyRequest, lines: Lines, attributes: Groups) -> Groups:
    columns = {
        name: Labels(part.codes[lines.attributes], part.names)
        for name, part in attributes.parts.items()
    }
    for scale, bands in zip(request.scales, lines.bands, strict=True):
        used, codes = np.unique(bands, return_inverse=True)
        starts = request.band_starts(scale)
        names = [f"{starts[band]:.10g}" if band >= 0 else NO_NAME for band in used]
        columns[scale] = Labels(codes.astype(np.int32), names)
    return grouped({name: columns[name] for name in request.group_by}, len(lines.move))


def _report_groups(
    case: Case[StudyRequest], rows: Rows, groups: Groups, names: list[str], report: Report
) -> None:
    columns = {"group": Labels(rows.group.astype(np.int32), groups.of_rows.names)}
    columns |= {n: Labels(part.codes[rows.group], part.names) for n, part in groups.parts.items()}
    starts = {
        scale: np.array(columns[scale].names, dtype=float)[columns[scale].codes]
        for scale in case.request.scales
    }
    values = columns | starts | moves_named(rows.move, names) | rows.columns
    report.add("experience", [case], {"row": np.arange(len(rows.move))}, **values)


def _note_small_groups(
    histories: Histories, attributes: Groups, groups: Groups, lines: Lines, report: Report
) -> None:
    """Those whose attributes few policies have."""
    codes, names = attributes.of_rows
    counts = counted(codes, len(names), histories.studied)
    used = np.flatnonzero(counts)
    small = np.isin(names, too_small([names[own] for own in used.tolist()], counts[used]))
    for group in np.unique(groups.of_rows.codes[small[lines.attributes]]).tolist():
        report.small_groups.add(groups.of_rows.names[group])


def _report_rows(case: Case[StudyRequest], file: File, report: Report) -> None:
    bad = np.flatnonzero(~file.sound)
    rejected = np.bincount(file.reason[bad], minlength=len(file.reasons))
    lines = [
        ("read", None, len(file.reason)),
        *(("rejected", why, int(n)) for why, n in zip(file.reasons[1:], rejected[1:], strict=True)),
        *file.lines,
    ]
    report.add_rows("reconciliation", case, [(file.name, *own) for own in lines if own[-1]])
    if bad.size and report.wants("rejected"):
        ids, why = labels(texts(file.frame["id"].iloc[bad])), Labels(file.reason[bad], file.reasons)
        report.add("rejected", [case], {"file": [file.name]}, {"row": bad + 1}, id=ids, reason=why)


def _warn_of_bases(
    case: Case[StudyRequest], study: Study, bases: Sequence[Expected], lines: Lines
) -> None:
    histories, names = study.histories, study.histories.destinations.names
    for place, basis in enumerate(bases):
        made = np.unique(lines.move[(lines.basis == place) & (lines.actual[0] > 0)])
        pairs = [(names[a], names[b]) for a, b in zip(*np.divmod(made, len(names)), strict=True)]
        if odd := [f"{a} to {b}" for a, b in pairs if b not in basis.moves_from(a)]:
            message = f"the basis {basis.basis.name!r} has no move {listing(odd)}, which lives made"
            case.warn("moves_not_in_basis", f"{message}: nothing is expected of it, or revised")
        stays, last = histories.stays, histories.last
        own = (histories.basis[stays.policy] == place) & (stays.start <= last)
        if (own := own & (stays.stop > histories.first)).any():
            birthdays = study.birthdays.where(stays.policy[own])
            ends = (
                np.maximum(stays.start[own], histories.first),
                np.minimum(stays.stop[own] - 1, last),
            )
            doubts.warn_of_ages(
                case, basis, np.array([birthdays.ticks(day) for day in ends], np.intp)
            )
        else:
            case.warn("none_taken", f"no policy in the window takes the basis {basis.basis.name!r}")


def size_of(request: StudyRequest, report: Report) -> Size:
    count = sum(len(file.categorised) for file in (request.census, request.claims) if file)
    years = float(_USUAL_SPAN)
    if request.start_date:
        years = (days_of(request.end_date) - days_of(request.start_date)) / DAYS_A_YEAR + 1
    for index, basis in enumerate(request.bases):
        states = len(basis.model.schedule.states.names)
        report.limits.check("max_states", states, "states", f"/bases/{index}/model")
    widths = (request.bands.get(scale, 1) for scale in request.scales)
    bands = prod(len(own) + 1 if isinstance(own, list) else _USUAL_SPAN / own for own in widths)
    rows = min(10 * bands * 5 ** len(request.attributes), count * years) + 100
    each = _WORK_WITH_A_BASIS if request.bases else _WORK_IN_A_YEAR
    return Size(min(rows, 1e6), count * years * each + 1e6 * (1 + len(request.bases)), count)
