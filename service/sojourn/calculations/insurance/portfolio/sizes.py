"""The work of valuing a portfolio, estimated before it is done."""

from sojourn.calculations.insurance.portfolio.block import FEW, Block
from sojourn.calculations.insurance.portfolio.book import Book, quiet_case
from sojourn.calculations.insurance.portfolio.request import Portfolio
from sojourn.calculations.insurance.portfolio.singly import distinct_policies
from sojourn.contracts.term import Term
from sojourn.contracts.terms import terms_of
from sojourn.parameters.types.assumptions import SpotCurve
from sojourn.parameters.types.policies import Policies

_WORK_IN_A_SINGLE = 1e6
_EFFORT_IN_A_SINGLE = 40  # the most that a term can take within that
_WORK_IN_A_SWEEP = 1e7
_VALUES_ONLY = 0.25  # of the work with checks and cash flows


def work_of(request: Portfolio, values_only: bool = False) -> float:
    changes = sum(1 + len(own.responses) for own in request.rate_increases or ())
    return _plain_work(request, values_only) * (1 + changes)


def _plain_work(request: Portfolio, values_only: bool) -> float:
    count = len(request.policies.frame)
    dated = any(
        b.improvement
        or b.factor_edges("calendar_year")
        or b.model.schedule.dated
        or isinstance(b.interest, SpotCurve)
        for b in request.bases
    )
    blocks = _blocks(request)
    sweeps = min(blocks * (30 if dated else 10), 2 * count) + blocks * request.checks
    swept = _WORK_IN_A_SWEEP * sweeps * (_VALUES_ONLY if values_only else 1)
    if count <= FEW * blocks:
        return min(swept, 2 * _WORK_IN_A_SINGLE * count) + _WORK_IN_A_SINGLE * _singles(request)
    return 300 * count + swept + _WORK_IN_A_SINGLE * _singles(request)


def _blocks(request: Portfolio) -> int:
    """The combinations of basis, product and terms that the policies have, at the most."""
    frame = request.policies.frame
    varied = [f"{Policies.others}.{item.column}" for item in request.term_columns]
    varied += ["product"] * (len(request.products) > 1)
    varied += ["premium_frequency"] * (request.frequencies_from == "policies")
    columns = [name for name in dict.fromkeys(varied) if name in frame]
    kinds = len(frame[columns].drop_duplicates()) if columns else 1
    return min(len(request.bases) * kinds, len(frame))


def _singles(request: Portfolio) -> float:
    """The distinct policies whose terms keep them from being swept. A slow one counts as more."""
    terms = [term for item in request.products for term in terms_of(item.product)]
    if len(request.policies.frame) <= FEW:
        return 0
    if not (request.term_columns or any(type(own).alone is not Term.alone for own in terms)):
        return 0
    blocks = Book(quiet_case(request), incurred=False).blocks()
    alone = (block.where(block.alone) for block in blocks)
    return sum(len(distinct_policies(own)[0]) * slowness(own) for own in alone if own.rows.size)


def slowness(block: Block) -> float:
    return max([1.0, *(term.effort / _EFFORT_IN_A_SINGLE for term in block.contract.terms)])
