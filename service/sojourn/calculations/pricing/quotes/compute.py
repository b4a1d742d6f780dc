"""The filed premium, for one applicant or a file of them."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import Labels
from sojourn.calculations.pricing.many_applicants import (
    WORK_IN_AN_APPLICANT,
    Priced,
    attributes_of,
    ids_of,
)
from sojourn.calculations.pricing.one_applicant import BORN, steps_of
from sojourn.calculations.pricing.quotes.request import QuoteRequest
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types.applicants import Applicants


def compute(cases: Sequence[Case[QuoteRequest]], report: Report) -> None:
    def quote(case: Case[QuoteRequest]) -> None:
        day = date.fromisoformat(case.request.date or "")
        if applicants := case.request.applicants:
            _of_many(case, applicants, day, report)
        else:
            _of_one(case, day, report)

    one_by_one(cases, quote)


def _warn_of_unused(case: Case[QuoteRequest], given: Iterable[str]) -> None:
    known = {*case.request.rates.attributes, BORN, "id"}
    if unused := [name for name in given if name not in known]:
        case.warn("attribute_unused", f"the manual's premiums do not depend on {listing(unused)}")


def _of_one(case: Case[QuoteRequest], day: date, report: Report) -> None:
    request, applicant = case.request, case.request.applicant or {}
    steps = steps_of(request.rates, applicant, day, request.way_of_paying)
    _warn_of_unused(case, applicant)
    rows = [(own.name, own.row, own.value, float(own.amount)) for own in steps]
    report.add_rows("steps", case, rows)


def _of_many(case: Case[QuoteRequest], applicants: Applicants, day: date, report: Report) -> None:
    priced = Priced(case.request.rates, applicants, day, case.request.way_of_paying)
    quoted, ids, reasons = priced.quoted, ids_of(applicants), priced.reasons
    rows = {"row": np.arange(1, len(quoted) + 1)}
    money = {"premium": priced.premium, "instalment": priced.instalment}
    report.add("quotes", [case], rows, id=ids, **money, keep=quoted)
    if not quoted.all():
        named = Labels(ids.codes[~quoted], ids.names).in_order_of_use()
        why = Labels(reasons.codes[~quoted], reasons.names)
        report.add("rejected", [case], {"row": rows["row"][~quoted]}, id=named, reason=why)
        case.warn(
            "applicants_rejected",
            f"{(~quoted).sum():,} applicants have no quote, most often since "
            f"{why.names[int(np.bincount(why.codes).argmax())]}: see the table 'rejected'",
        )
    _warn_of_unused(case, attributes_of(applicants, case.request.rates))
    total = np.round(priced.premium[quoted].sum(), 6)
    report.add(
        "summary", [case], quoted=quoted.sum(), rejected=(~quoted).sum(), total_premium=total
    )


def size_of(request: QuoteRequest, report: Report) -> Size:
    count = len(request.applicants.frame) if request.applicants else 1
    return Size(count + 10, WORK_IN_AN_APPLICANT * count, count)
