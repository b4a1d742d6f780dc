"""The combinations of terms that the recursion cannot follow. A simulation follows them all."""

from collections.abc import Sequence
from typing import NoReturn

from sojourn.core.valuation.layout import Layout
from sojourn.errors import InvalidRequestError
from sojourn.parameters.compiled.contract import Contract


def _refuse(combination: str, *path: str | int) -> NoReturn:
    raise InvalidRequestError(
        f"{combination}, which a valuation cannot follow: use simulations",
        "/".join(map(str, ("/product/cash_flows", *path))),
    )


def require_followable(contract: Contract) -> None:
    flows = contract.product.cash_flows
    ending = next((flow for flow in flows if flow.ends_policy), None)
    for index, flow in enumerate(flows):
        if flow.paid_up and flow.paid_up.unpaid_premiums == "left_out":
            reason = "unpaid_premiums 'left_out' makes the paid-up pool depend on every past claim"
            _refuse(reason, index, "paid_up", "unpaid_premiums")
        if flow is ending and flow.restoration_days is not None:
            _refuse("restoration_days is combined with ends_policy", index, "restoration_days")
        if ending and flow is not ending:
            waived_by_another = flow.waived_by not in (None, ending.name)
            if flow.has_claim_terms or waived_by_another:
                _refuse(
                    f"the pool of {ending.name!r} ends the policy (ends_policy), and another cash "
                    "flow has claim terms, or is waived by another benefit",
                    index,
                )


def require_one_clock(layouts: Sequence[Layout], contract: Contract) -> None:
    for layout in layouts:
        flow = int((contract.fixed + contract.per_premium)[layout.places[0]].astype(bool).argmax())
        if layout.clocks_differ:
            _refuse(
                "the rates depend on a duration that starts at other moves than a claim's, or than "
                "the time out of claim for restoration_days; unless durations_from 'claim' mends "
                "that, it takes two clocks"
            )
        if layout.needs_two_claim_clocks:
            _refuse(
                "a lifetime elimination_basis and benefit_years are combined with rates, or with "
                "growth_from, that depend on the time in claim",
                flow,
                "elimination_basis",
            )
