"""The account by which a reserve is tied to its extract: where each row went, and with what."""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.engine.definition import Case
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.small_groups import too_small
from sojourn.calculations.engine.tables import NO_NAME, Labels, labels
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.portfolio.extract import Extract
from sojourn.calculations.insurance.portfolio.request import PortfolioRequest
from sojourn.calculations.insurance.portfolio.unused import Unused
from sojourn.contracts.facts import or_else
from sojourn.core.arrays import Array, Indices

_MOST_REASONS = 20  # rarer ones are counted together, since free text might name someone


def _stated(extract: Extract, column: str, default: float) -> Array:
    given = extract.frame[column].to_numpy() if column in extract.frame else np.full(1, np.nan)
    return np.broadcast_to(or_else(given, default), len(extract.frame))


def counts_of(extract: Extract) -> Array:
    """`[row]`: the policies that each stands for."""
    return np.maximum(_stated(extract, "count", 1), 0)


def report_rows(
    case: Case[PortfolioRequest], extract: Extract, unused: Sequence[Unused], report: Report
) -> None:
    counts, left_out = counts_of(extract), extract.policies.rows_left_out or {}
    lines: list[tuple[str, str, float, float]] = [
        ("read", NO_NAME, len(counts) + sum(left_out.values()), counts.sum()),
        *(("not a policy", why, rows, 0) for why, rows in left_out.items()),
        ("valued", NO_NAME, extract.sound.sum(), counts[extract.sound].sum()),
    ]
    for item, (codes, reasons) in (
        ("ended", extract.labels("end_reason")),
        ("rejected", extract.faults),
    ):
        if len(reasons) == 1 and not reasons[0]:
            continue
        rows, policies = (
            np.bincount(codes, None, len(reasons)),
            np.bincount(codes, counts, len(reasons)),
        )
        order = [own for own in np.argsort(-rows, kind="stable") if reasons[own] and rows[own]]
        lines += [(item, reasons[own], rows[own], policies[own]) for own in order[:_MOST_REASONS]]
        if rest := order[_MOST_REASONS:]:
            lines.append((item, "other reasons", rows[rest].sum(), policies[rest].sum()))
    lines += [("default", taken, rows, np.nan) for taken, rows in extract.defaults.items() if rows]
    lines += [("unused", f"{own.name}: {own.holds}", own.rows, np.nan) for own in unused]
    items, details, in_rows, in_policies = zip(*lines, strict=True)
    report.add(
        "reconciliation",
        [case],
        {"item": items, "detail": details},
        rows=np.array(in_rows),
        policies=np.array(in_policies, dtype=float),
    )


def report_holdings(
    case: Case[PortfolioRequest],
    extract: Extract,
    blocks: Sequence[Block],
    product: Indices,
    reserves: Array,
    report: Report,
) -> None:
    """`product` and `reserves` are the rows'."""
    kinds: dict[tuple[str, str, str, str], int] = {}
    kind = np.zeros(len(reserves), dtype=np.intp)

    def place(*own: str) -> int:
        return kinds.setdefault((own[0], own[1], own[2], own[3]), len(kinds))

    for block in blocks:
        name = case.request.products[product[block.rows[0]]].name
        standing = "paid up" if block.contract.frozen else "in force"
        states = block.contract.states.living_names
        present = np.bincount(block.state, minlength=len(states)) > 0
        places = [
            place(standing, block.basis.name, name, s) if own else 0
            for s, own in zip(states, present, strict=True)
        ]
        kind[block.rows] = np.array(places)[block.state]
    for standing, rows in (("ended", extract.ended), ("rejected", extract.faults.codes > 0)):
        if rows.any():
            kind[rows] = place(standing, NO_NAME, NO_NAME, NO_NAME)
    counts = counts_of(extract)
    figures = [
        counts,
        counts * _stated(extract, "premium", 0),
        counts * _stated(extract, "amount", 1),
        reserves,
    ]
    policies, premium, amount, reserve = (np.bincount(kind, own, len(kinds)) for own in figures)
    in_rows = np.bincount(kind, None, len(kinds))
    names = [", ".join(filter(None, own)) for own in kinds]
    report.small_groups.update(too_small(names, in_rows))
    columns: dict[str, Labels] = dict(
        zip(
            ("standing", "basis", "product", "state"),
            map(labels, zip(*kinds, strict=True)),
            strict=True,
        )
    )
    report.add(
        "holdings",
        [case],
        {"group": names},
        **columns,
        rows=in_rows,
        policies=policies,
        premium=premium,
        amount=amount,
        reserve=reserve,
    )
