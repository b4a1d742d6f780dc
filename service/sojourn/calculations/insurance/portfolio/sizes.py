"""The work of valuing a portfolio, estimated before it is done."""

import numpy as np

from sojourn.calculations.insurance.portfolio.block import FEW, history_never_swept, never_swept
from sojourn.calculations.insurance.portfolio.request import Portfolio
from sojourn.parameters.types.assumptions import SpotCurve
from sojourn.parameters.types.datasets import Policies

_WORK_IN_A_SINGLE = 1e6
_WORK_IN_A_SWEEP = 1e7
_VALUES_ONLY = 0.25  # of the work with checks and cash flows


def work_of(request: Portfolio, values_only: bool = False) -> float:
    count = len(request.policies.frame)
    dated = any(
        b.improvement or b.model.schedule.dated or isinstance(b.interest, SpotCurve)
        for b in request.bases
    )
    blocks = min(len(request.bases) * len(request.products) * request.term_sets(), count)
    sweeps = min(blocks * (30 if dated else 10), 2 * count) + blocks * request.checks
    swept = _WORK_IN_A_SWEEP * sweeps * (_VALUES_ONLY if values_only else 1)
    if count <= FEW:
        return min(swept, 2 * _WORK_IN_A_SINGLE * count)
    return 300 * count + swept + _WORK_IN_A_SINGLE * _most_singles(request)


def _most_singles(request: Portfolio) -> int:
    """The distinct policies whose terms keep them from being swept, at the most."""
    frame = request.policies.frame
    products = [item.product for item in request.products]
    never = any(never_swept(basis, product) for basis in request.bases for product in products)
    by_age = any(item.term == "until_age" for item in request.term_columns)
    by_age |= any(product.depends_on_age for product in products)
    if not (never or by_age or any(map(history_never_swept, products))):
        return 0
    standing = frame.reindex(columns=[*Policies.numbers, "state"])
    singly = np.full(len(frame), never)
    if by_age:
        issue_ages = (standing["age"] - standing["years_in_force"].fillna(0)).round(7)
        singly |= (issue_ages.map(issue_ages.value_counts()) <= FEW).to_numpy()
    if any(map(history_never_swept, products)):
        first_states = [basis.model.schedule.states.names[0] for basis in request.bases]
        singly |= ~(standing["state"].isna() | standing["state"].isin(first_states)).to_numpy()
        singly |= (standing[["pool_used_years", "elimination_served_days"]] > 0).any(axis=1)
    return len(standing[singly].drop_duplicates())
