"""The distribution of a contract's cost, from seeded individual paths."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.insurance.policy.doubts import warn_of_doubts
from sojourn.calculations.insurance.policy.lives import Lives
from sojourn.calculations.insurance.policy.sizes import cells_of
from sojourn.calculations.insurance.simulations.request import Partner, SimulationRequest
from sojourn.calculations.insurance.solving.horizon import horizon
from sojourn.calculations.insurance.solving.planner import (
    counted_in_claim,
    durations_conflict,
    termination_conflicts,
)
from sojourn.calculations.insurance.solving.premiums import balance, solve_premium, yearly_premium
from sojourn.calculations.insurance.solving.table_steps import by_steps, stepped_legs, values_of
from sojourn.core.arrays import Array
from sojourn.core.multistate.matrices import exponential
from sojourn.core.valuation import distribution
from sojourn.core.valuation.course import Course
from sojourn.core.valuation.legs import Leg, LumpSum
from sojourn.core.valuation.path_payments import Life
from sojourn.core.valuation.path_values import PathValues
from sojourn.core.valuation.paths import simulate, simulate_steps
from sojourn.core.valuation.thiele import Thiele, event_grid
from sojourn.errors import InvalidRequestError

_NUDGE = 0.01
_UNSEEN = 2e-4  # a relative error below the noise of the most paths allowed


def size_of(request: SimulationRequest, report: Report) -> Size:
    flows = len(request.product.cash_flows)
    lives = 2 if request.partner else 1
    report.limits.check("max_states", len(request.model.schedule.states.names), "states", "/model")
    cells = request.paths * lives * (flows + 10)
    return Size(4 + flows + 3 * len(request.quantiles), 10 * cells + cells_of(request), cells)


def _partner(case: Case[SimulationRequest], partner: Partner) -> Case[SimulationRequest]:
    request = case.request
    own = partner.model_dump(exclude={"model", "joint_waiver"}) | {
        "pool_used_years": None
        if request.policy.pool_used_years is None and request.policy.pool_left is None
        else 0.0,
        "pool_left": None,
    }
    changes = {
        "policy": request.policy.model_copy(update=own),
        "model": partner.model or request.model,
    }
    adjustments = dict(case.adjustments)
    if partner.model:
        adjustments["model"] = adjustments.get("partner.model", ())
    return replace(case, request=request.model_copy(update=changes), adjustments=adjustments)


def _life(case: Case[SimulationRequest], stream: int, report: Report) -> tuple[Lives, Life]:
    lives = Lives([case])
    request = case.request
    lives.check()
    if durations_conflict(lives) and termination_conflicts(lives):
        lives = counted_in_claim(lives)
    elif durations_conflict(lives):
        case.warn(
            "durations_assumed",
            "the table's durations start again at each move between settings, where a valuation of "
            "this request lets them run on through the claim: durations_from says which is meant",
        )
    reach, outlook = horizon(lives)
    warn_of_doubts(lives, outlook)
    course = lives.course(float(reach.lattice_end[0]))
    legs = lives.contract.legs
    generator = np.random.Generator(np.random.PCG64([request.seed, stream]))
    stepped = stepped_legs(lives, course)
    by_table = len(stepped) == len(legs) and _rates_miss_the_table(lives, course)
    if by_table:
        edges = event_grid(course, legs)
        table = lives.rates.table_probabilities(edges)[0]
        paths = simulate_steps(course, lives.status, edges, table, request.paths, generator)
    else:
        most_spells = report.limits.max_cells // 2
        paid_up = any(leg.outlasts_lapse for leg in legs)
        paths = simulate(course, lives.status, request.paths, generator, most_spells, paid_up)
    if by_table or (
        lives.schedule.states.living > 1 and any(isinstance(leg, LumpSum) for leg in stepped)
    ):
        case.corrected(corrections.TABLE_STEPS)
    return lives, Life(course, lives.status, paths, legs, lives.contract.claim_states, stepped)


def _rates_miss_the_table(lives: Lives, course: Course) -> bool:
    """Whether paths at a table's rates, seen at its ages, would give its legs other values."""
    legs = lives.contract.legs
    quiet = lives.quietly()

    def implied(course: Course, legs: Sequence[Leg]) -> Thiele:
        edges = event_grid(course, legs)
        rates = quiet.rates.generators((edges[:-1] + edges[1:]) / 2).whole()[:, :, 0]
        living, states = rates.shape[-2:]
        square = np.pad(rates, [(0, 0), (0, 0), (0, states - living), (0, 0)])
        chances = exponential(square * np.diff(edges)[:, None, None])[..., :living, :]
        return Thiele.from_probabilities(course, legs, chances)

    by_rates = values_of(lives, course, legs, implied)
    by_table = values_of(lives, course, legs, partial(by_steps, quiet))
    return not np.allclose(by_rates, by_table, rtol=_UNSEEN, atol=0)


def simulate_case(batch: Sequence[Case[SimulationRequest]], report: Report) -> None:
    (case,), request = batch, batch[0].request
    first, life = _life(case, 0, report)
    people, contract = [life], first.contract
    if request.partner:
        try:
            people.append(_life(_partner(case, request.partner), 1, report)[1])
        except InvalidRequestError as fault:
            raise type(fault)(f"for the partner, {fault.detail}", "/partner") from None
    joint_waiver = bool(request.partner and request.partner.joint_waiver)
    if joint_waiver and not any(flow.waived_by for flow in request.product.cash_flows):
        raise InvalidRequestError("needs a premium with waived_by", "/partner/joint_waiver")
    paths = PathValues(people, joint_waiver)

    def means_at(premium: Array) -> Array:
        return np.asarray(paths.at(premium[0]).mean(axis=0)[None])

    premium = solve_premium(contract, means_at, request.target_loss_ratio)
    values = paths.at(premium[0])
    in_care = paths.years_in_care
    flows = (values @ contract.weights(premium)[0]).T
    weights = balance(contract, request.target_loss_ratio)
    income = abs(values.mean(axis=0) @ contract.per_premium @ weights)
    if not contract.is_linear and premium[0]:
        # Part of any further premium goes to the benefits that it buys.
        bought = means_at(premium * (1 + _NUDGE))[0] - values.mean(axis=0)
        income -= bought @ contract.fixed @ weights / (premium[0] * _NUDGE)
    chance, chance_error = distribution.mean(paths.exhausted.astype(float))
    report.add(
        "summary",
        batch,
        paths=request.paths,
        premium=yearly_premium(contract, premium),
        premium_standard_error=distribution.mean(weights @ flows)[1] / income if income else 0.0,
        pool_exhausted=chance,
        pool_exhausted_standard_error=chance_error,
    )
    mean, error = distribution.mean(flows)
    report.add(
        "present_values", batch, {"cash_flow": contract.names}, value=mean, standard_error=error
    )

    samples = np.stack([contract.of_kind("benefit") @ flows, contract.outgo @ flows, in_care])
    quantities = {"quantity": ["benefits", "loss", "years_in_care"]}
    mean, error = distribution.mean(samples)
    tail, tail_error = distribution.tail_mean(samples, request.tail_level)
    report.add(
        "distributions",
        batch,
        quantities,
        mean=mean,
        standard_error=error,
        standard_deviation=samples.std(axis=-1, ddof=1),
        tail_mean=tail,
        tail_mean_standard_error=tail_error,
    )
    levels = np.unique(request.quantiles)
    found, error = distribution.quantiles(samples, levels)
    report.add(
        "quantiles", batch, quantities, {"probability": levels}, value=found, standard_error=error
    )
    if request.paths * min(levels[0], 1 - levels[-1], 1 - request.tail_level) < 20:
        case.warn("thin_tail", "under 20 paths lie beyond a quantile, so its error is understated")
