"""Every parameter type, and the groups that fields accept."""

from collections.abc import Callable
from typing import Annotated, Any, get_args

from pydantic import Field

from sojourn.errors import SojournError
from sojourn.limits import UNLIMITED
from sojourn.parameters.compiled.schedule import States
from sojourn.parameters.kit.references import Context, Referable, Reference
from sojourn.parameters.kit.schema import Parameter, Schema
from sojourn.parameters.kit.validation import validate
from sojourn.parameters.types.applicants import Applicants
from sojourn.parameters.types.assumptions import LapseTable, SpotCurve
from sojourn.parameters.types.basis import StoredBases, StoredBasis
from sojourn.parameters.types.block_projection import BlockProjection
from sojourn.parameters.types.datasets import Dataset
from sojourn.parameters.types.histories import Census, Claims
from sojourn.parameters.types.improvement_table import ImprovementTable
from sojourn.parameters.types.laws import GompertzMakeham, LogLinear
from sojourn.parameters.types.membership import MembershipModel, MembershipProfiles
from sojourn.parameters.types.models import Model, Models
from sojourn.parameters.types.mortality_table import MortalityTable
from sojourn.parameters.types.policies import Policies
from sojourn.parameters.types.population_table import PopulationTable
from sojourn.parameters.types.prevalence_table import PrevalenceTable
from sojourn.parameters.types.product import Product
from sojourn.parameters.types.quadratic_hazard import QuadraticHazard
from sojourn.parameters.types.rate_increases import TriggerTable
from sojourn.parameters.types.rate_manual import RateManual
from sojourn.parameters.types.surveys import Panel, Responses
from sojourn.parameters.types.termination import TerminationTable

__all__ = ["Model"]

Mortality = Annotated[MortalityTable, Referable()]
Prevalence = Annotated[PrevalenceTable, Referable()]

Content = Annotated[
    Models
    | GompertzMakeham
    | LogLinear
    | Product
    | SpotCurve
    | LapseTable
    | PrevalenceTable
    | ImprovementTable
    | PopulationTable
    | Panel
    | Policies
    | Responses
    | QuadraticHazard
    | MembershipProfiles
    | MembershipModel
    | BlockProjection
    | StoredBasis
    | RateManual
    | Applicants
    | StoredBases
    | TerminationTable
    | Census
    | Claims
    | TriggerTable,
    Field(discriminator="type"),
]

TYPES: list[str] = [
    get_args(kind.model_fields["type"].annotation)[0] for kind in get_args(get_args(Content)[0])
]
DATASETS: dict[str, type[Dataset]] = {
    name: kind
    for name, kind in zip(TYPES, get_args(get_args(Content)[0]), strict=True)
    if issubclass(kind, Dataset)
}


class Stored(Schema):
    """The holder through which stored content of any type is validated."""

    content: Content


class _StoredOrReferred(Schema):
    content: Annotated[Content, Referable()]


def opened(document: Any, resolve: Callable[[Reference], Parameter]) -> Parameter:
    """From a parameter object's document, or a reference to one."""
    return validate(_StoredOrReferred, {"content": document}, Context(UNLIMITED, resolve)).content


def states_of(document: Any, resolve: Callable[[Reference], Parameter]) -> States | None:
    """None unless it is a model with states."""
    try:
        return getattr(getattr(opened(document, resolve), "schedule", None), "states", None)
    except SojournError:
        return None
