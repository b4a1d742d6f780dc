"""Every parameter type, and the groups that fields accept."""

from typing import Annotated, get_args

from pydantic import Field

from sojourn.parameters.assumptions import LapseTable, SpotCurve
from sojourn.parameters.block_projection import BlockProjection
from sojourn.parameters.datasets import Panel, Policies, Responses
from sojourn.parameters.graded_disability import GradedDisability
from sojourn.parameters.improvement_table import ImprovementTable
from sojourn.parameters.intensity_laws import IntensityLaws
from sojourn.parameters.laws import GompertzMakeham, LogLinear
from sojourn.parameters.membership import MembershipModel, MembershipProfiles
from sojourn.parameters.mortality_table import MortalityTable
from sojourn.parameters.population_table import PopulationTable
from sojourn.parameters.prevalence_table import PrevalenceTable
from sojourn.parameters.product import Product
from sojourn.parameters.quadratic_hazard import QuadraticHazard
from sojourn.parameters.references import Referable
from sojourn.parameters.schema import Schema
from sojourn.parameters.transition_table import TransitionTable

_Models = TransitionTable | IntensityLaws | MortalityTable | GradedDisability

Model = Annotated[_Models, Field(discriminator="type"), Referable()]

Mortality = Annotated[MortalityTable, Referable()]
Prevalence = Annotated[PrevalenceTable, Referable()]

Content = Annotated[
    _Models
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
    | BlockProjection,
    Field(discriminator="type"),
]

TYPES: list[str] = [
    get_args(kind.model_fields["type"].annotation)[0] for kind in get_args(get_args(Content)[0])
]


class Stored(Schema):
    """The holder through which stored content of any type is validated."""

    content: Content
