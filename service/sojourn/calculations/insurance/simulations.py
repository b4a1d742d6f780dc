"""The distribution of a contract's cost, from seeded individual paths."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from sojourn.calculations.engine import corrections
from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation, Case, Size
from sojourn.calculations.engine.headlines import (
    Figure,
    Headline,
    figures,
)
from sojourn.calculations.engine.report import Report
from sojourn.calculations.engine.tables import AS_PERCENT, IN_MONEY, Row, TableSpec
from sojourn.calculations.insurance.doubts import warn_of_doubts
from sojourn.calculations.insurance.horizon import horizon
from sojourn.calculations.insurance.lives import Lives
from sojourn.calculations.insurance.planner import (
    counted_in_claim,
    durations_conflict,
    termination_conflicts,
)
from sojourn.calculations.insurance.premiums import balance, solve_premium, yearly_premium
from sojourn.calculations.insurance.request import EXAMPLE, ContractRequest, Insured
from sojourn.calculations.insurance.sizes import cells_of
from sojourn.calculations.insurance.table_steps import by_steps, stepped_legs, values_of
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
from sojourn.parameters.catalogue import Model
from sojourn.parameters.marks import Holds
from sojourn.parameters.schema import Seed

Level = Annotated[float, Field(gt=0, lt=1), Holds.PERCENT]

_NUDGE = 0.01
_UNSEEN = 2e-4  # a relative error below the noise of the most paths allowed


class Partner(Insured):
    """A second, independent life with the same product, who draws on the same lifetime pool."""

    model: Model | None = None
    """The partner's model. Default: the first life's, with its adjustments."""
    joint_waiver: bool = False
    """Whether a claim by either life waives the premiums of both, where `waived_by` is given."""


class SimulationRequest(ContractRequest):
    paths: Annotated[int, Field(ge=100, le=10_000_000)] = 20_000
    """The number of lives, or couples, to simulate."""
    seed: Seed = 0
    """The same seed gives the same paths."""
    partner: Partner | None = None
    """A second life. Results are then for the two together."""
    quantiles: Annotated[list[Level], Field(min_length=1, max_length=200)] = [
        0.05,
        0.25,
        0.5,
        0.75,
        0.95,
        0.99,
    ]
    """The probabilities at which to give quantiles."""
    tail_level: Level = 0.95
    """The tail mean is over the paths above this quantile."""


class SimulatedPrice(Row):
    """The premium that the paths give, and how often the pool runs out."""

    paths: int
    """The number simulated."""
    premium: Annotated[float, IN_MONEY]
    """The yearly amount for each life: as solved from the paths, or else the sum of those given."""
    premium_standard_error: Annotated[float, IN_MONEY]
    """Its simulation error; 0 where it was given."""
    pool_exhausted: Annotated[float, AS_PERCENT]
    """The chance that a lifetime pool is spent."""
    pool_exhausted_standard_error: Annotated[float, AS_PERCENT]
    """Its simulation error."""


class _Estimate(Row):
    value: float
    """The estimate."""
    standard_error: float
    """Its simulation error."""


class SimulatedValue(Row):
    """The mean present value of each cash flow, at the premium in the summary."""

    value: Annotated[float, IN_MONEY]
    """The estimate."""
    standard_error: Annotated[float, IN_MONEY]
    """Its simulation error."""
    cash_flow: str
    """The cash flow's name."""


class _OfQuantity(Row):
    quantity: str
    """`benefits` (present value), `loss` (that and expenses less premiums) or `years_in_care`."""


class Distribution(_OfQuantity):
    """How each quantity varies between policies."""

    mean: float
    """The mean."""
    standard_error: float
    """The mean's simulation error."""
    standard_deviation: float
    """Between policies."""
    tail_mean: float
    """The mean over the paths above the quantile at `tail_level`."""
    tail_mean_standard_error: float
    """Its simulation error."""


class Quantile(_Estimate, _OfQuantity):
    """The value that a share of policies do not pass."""

    probability: Annotated[float, AS_PERCENT]
    """That share."""


def _size(request: SimulationRequest, report: Report) -> Size:
    flows, lives = len(request.product.cash_flows), 2 if request.partner else 1
    report.limits.check("max_states", len(request.model.schedule.states.names), "states", "/model")
    cells = request.paths * lives * (flows + 10)
    return Size(4 + flows + 3 * len(request.quantiles), 10 * cells + cells_of(request), cells)


def _partner(case: Case[SimulationRequest], partner: Partner) -> Case[SimulationRequest]:
    request = case.request
    own = partner.model_dump(exclude={"model", "joint_waiver"}) | {
        "pool_used_years": None if request.policy.pool_used_years is None else 0.0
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
    lives, request = Lives([case]), case.request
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
    course, legs = lives.course(float(reach.lattice_end[0])), lives.contract.legs
    generator = np.random.Generator(np.random.PCG64([request.seed, stream]))
    stepped = stepped_legs(lives, course)
    by_table = len(stepped) == len(legs) and _rates_miss_the_table(lives, course)
    if by_table:
        edges = event_grid(course, legs)
        table = lives.rates.table_probabilities(edges)[0]
        paths = simulate_steps(course, lives.status, edges, table, request.paths, generator)
    else:
        most_spells = report.limits.max_cells // 2
        paid_up = bool(lives.contract.paid_up)
        paths = simulate(course, lives.status, request.paths, generator, most_spells, paid_up)
    if by_table or (
        lives.schedule.states.living > 1 and any(isinstance(leg, LumpSum) for leg in stepped)
    ):
        case.corrected(corrections.TABLE_STEPS)
    return lives, Life(course, lives.status, paths, legs, lives.contract.claim_states, stepped)


def _rates_miss_the_table(lives: Lives, course: Course) -> bool:
    """Whether paths at a table's rates, seen at its ages, would give its legs other values."""
    legs, quiet = lives.contract.legs, lives.quietly()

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


def _simulate(batch: Sequence[Case[SimulationRequest]], report: Report) -> None:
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
    values, in_care = paths.at(premium[0]), paths.years_in_care
    flows = (values @ contract.weights(premium)[0]).T
    weights = balance(contract, request.target_loss_ratio)
    income = abs(values.mean(axis=0) @ contract.per_premium @ weights)
    if contract.paid_up and premium[0]:
        # Part of any further premium goes to larger paid-up pools.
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
        *(batch, quantities),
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


SIMULATIONS = Calculation(
    name="simulations",
    title="Policy simulation",
    summary="The distribution of a policy's cost and of time in care",
    request=SimulationRequest,
    tables=(
        TableSpec("distributions", Distribution, ("quantity",)),
        TableSpec("summary", SimulatedPrice),
        TableSpec("present_values", SimulatedValue, ("cash_flow",)),
        TableSpec("quantiles", Quantile, ("quantity", "probability")),
    ),
    charts=(
        Chart(
            "lines",
            "Quantiles",
            "quantiles",
            "probability",
            ("value",),
            "Currency units; years for time in care",
            "scenario",
            "quantity",
        ),
        Chart(
            "bars",
            "Present values",
            "present_values",
            "cash_flow",
            ("value",),
            "Currency units",
            "scenario",
        ),
    ),
    headline=Headline(
        (
            Figure("benefits_value", "distributions", "mean", meaning=IN_MONEY),
            Figure("standard_deviation", "distributions", "standard_deviation", meaning=IN_MONEY),
            Figure("tail_mean", "distributions", "tail_mean", meaning=IN_MONEY),
            *figures("summary", "premium"),
        ),
        (
            "The benefits are worth {benefits_value} on average, with a standard deviation of ",
            "{standard_deviation} between lives",
        ),
    ),
    size=_size,
    # The paths are the batch: each scenario's fill memory by themselves.
    compute=lambda cases, report: one_by_one(cases, lambda case: _simulate([case], report)),
    targets=("model", "lapse", "partner.model"),
    example=EXAMPLE | {"paths": 5_000},
)
