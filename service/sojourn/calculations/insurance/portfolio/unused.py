"""What an extract says that a valuation does not use, or cannot well mean."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.extract import Extract
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest, Term
from sojourn.core.arrays import Array
from sojourn.parameters.kit.schema import listing
from sojourn.parameters.types import extract_words
from sojourn.parameters.types.datasets import texts
from sojourn.parameters.types.product import CashFlow

_OTHER_NAMES = {
    "elimination": "elimination_days",
    "elimination_period": "elimination_days",
    "benefit_period": "benefit_years",
    "waiting_period": "waiting_days",
    "deferred_period": "deferred_years",
    "inflation": "growth",
    "policy_term": "term",
    "premium_term": "term",
    "utilization": "utilisation",
}
_TERM_OF = {term: term for term in get_args(Term)} | _OTHER_NAMES
_OF_THE_PRODUCT = {*CashFlow.model_fields, "waiver"} - {"name", "kind", *_TERM_OF}
"""The terms that no column can vary."""
_OF_A_TERM = r"\b(elim|ep|bp|infl|inflation|cola|escalation|deferred|waiting|rider|growth|period)"
_OF_THE_PERSON = r"sex|gender|smok|tobacco|marri|marital|spous|birth|dob|extract|valuation|as at"
"""Flags and dates of these kinds change no value."""
_MONEY = ("amount", "premium", "instalment", "premiums_paid", "claims_paid", "pool_left")
_CELLS_SAMPLED = 200

_PLAUSIBLE_BENEFITS = (0.02, 500)  # their value, in years of premium
_MANY_UNITS = 1_000


class Unused(NamedTuple):
    name: str
    holds: str
    rows: int
    """Those that have a value in it."""


def unused_columns(case: Case[PortfolioRequest], extract: Extract) -> list[Unused]:
    """The attributes that change no value, with a warning of any that looks as if it should."""
    request, policies = case.request, extract.policies
    used = {*request.attributes_valued_by, *(policies.columns_read or ()), *extract.frame}
    found, doubtful = [], []
    for name, cells in policies.further().items():
        if name in used and (policies.columns_read or {}).get(name) != "other":
            continue
        holds = _holds(name, cells)
        found.append(Unused(name, holds, int(cells.count())))
        if name in used or name in (request.ignored_columns or ()) or _warn_of_term(case, name):
            continue
        is_shown = name in request.group_by and not extract_words.field_like(name)
        is_personal = re.search(_OF_THE_PERSON, extract_words.described(name))
        if holds not in ("text", "numbers") and not (is_shown or is_personal):
            doubtful.append(f"{name!r} ({holds})")
    if doubtful:
        case.warn(
            "column_unused",
            f"no value depends on the policies' {', '.join(doubtful[:20])}. If one should, upload "
            "the file with column=<field>:<heading>; if not, list it in ignored_columns",
        )
    return found


def _holds(name: str, cells: Any) -> str:
    said, field = extract_words.described(name), extract_words.field_like(name)
    distinct = texts(
        cells.dropna().iloc[:: max(len(cells) // 50_000, 1)].drop_duplicates()[:_CELLS_SAMPLED]
    )
    dated = f"{extract_words.DATE}|{extract_words.PACKED_DATE}"
    if (
        2 * sum(bool(re.fullmatch(dated, own)) for own in distinct) > len(distinct)
        or "date" in said
    ):
        return "dates"
    if re.fullmatch("currency|ccy|", said) and len(distinct) > 1:
        return "currencies"
    in_figures = cells.dtype == float or all(map(str.isdigit, distinct))
    if in_figures and (field == "count" or field in _MONEY):
        return "counts" if field == "count" else "money"
    if all(extract_words.flag_of(own) is not None for own in distinct) and distinct != ["0"]:
        return "flags"
    if field or any(map(extract_words.status_of, distinct)):
        return "times" if cells.dtype == float else "statuses"
    if re.search(_OF_A_TERM, said) and len(distinct) > 1:
        return "terms"
    return "numbers" if cells.dtype == float else "text"


def _warn_of_term(case: Case[PortfolioRequest], name: str) -> bool:
    plain = re.sub(r"[\s-]+", "_", name.strip().casefold())
    if plain == "paid_up":
        case.warn(
            "term_column_unused",
            f"the policies' attribute {name!r} is ignored: give it as their own field paid_up",
        )
    elif plain in _OF_THE_PRODUCT:
        case.warn(
            "term_column_unused",
            f"the policies' attribute {name!r} is ignored: to vary that term, give a product "
            "for each of its values, and name it in the policies' product column",
        )
    elif term := _TERM_OF.get(plain):
        case.warn(
            "term_column_unused",
            f"the policies' attribute {name!r} is ignored, and each has its product's {term}: "
            "list it in term_columns to value each policy on its own terms",
        )
    return plain in _OF_THE_PRODUCT or plain in _TERM_OF


def warn_of_ids(case: Case[PortfolioRequest], extract: Extract) -> None:
    if count := extract.ids.where(extract.sound).spelt_alike():
        case.warn(
            "ids_alike",
            f"{count:,} ids differ from another only in letter case or leading zeros, and each is "
            "valued as a policy of its own",
        )


def warn_of_sizes(case: Case[PortfolioRequest], blocks: Sequence[Block], values: Array) -> None:
    """From the values `[row, kind]`. A policy's `amount` is in units, and often holds money."""
    for message in dict.fromkeys(own for block in blocks for own in _size_doubts(block, values)):
        case.warn("implausible_value", message)


def _size_doubts(block: Block, values: Array) -> Iterator[str]:
    block = block.where(slice(None, None, max(len(block.rows) // 1_000, 1)))
    _, benefits, expenses = values[block.rows].sum(axis=0)
    units, flows = float(np.median(block.holding.units)), block.contract.product.cash_flows
    largest = max(
        (f.amount or 0 for f in flows if f.kind == "benefit" and not f.per_policy), default=0
    )
    premium = (block.holding.premium * block.count).sum() * (
        block.contract.product.unknown is not None
    )
    advice = "a policy's amount multiplies the product's, so one of them should be 1 or so"
    least, most = _PLAUSIBLE_BENEFITS
    if min(units, largest) >= _MANY_UNITS:
        yield f"policies hold thousands of units of a product that pays {largest:,.0f}: {advice}"
    elif premium and benefits > most * premium and units > 10:
        yield f"benefits are worth over {most} years' premiums: {advice}"
    elif premium and 0 < benefits < least * premium and block.contract.last_payment == np.inf:
        yield "benefits are worth next to nothing beside the premiums: check the amounts' units"
    by_unit = [f.name for f in flows if f.kind == "expense" and f.amount and f.per_policy is None]
    if by_unit and units > 10 and expenses > benefits:
        yield f"{listing(by_unit)} is multiplied by each policy's amount: a fee needs per_policy"
