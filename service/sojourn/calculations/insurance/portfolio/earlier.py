"""Which policies releases before 0.3.0 valued singly, so that their stored runs replay exactly."""

from sojourn.calculations.insurance.portfolio.block import Block


def was_valued_singly(block: Block) -> bool:
    flows = block.contract.product.cash_flows
    if block.onset_ages or block.contract.riders or block.ends_differ:
        return True
    by_history = any(
        f.elimination_basis == "lifetime"
        or f.restoration_days is not None
        or f.growth_from == "claim"
        for f in flows
    )
    return bool(block.has_history.any() and (by_history or block.alone.any()))
