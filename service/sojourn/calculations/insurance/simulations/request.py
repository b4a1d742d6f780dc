"""The request for a simulation."""

from typing import Annotated

from pydantic import Field

from sojourn.calculations.insurance.policy.request import ContractRequest, Insured
from sojourn.parameters.catalogue import Model
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.schema import Seed

Level = Annotated[float, Field(gt=0, lt=1), Holds.PERCENT]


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
