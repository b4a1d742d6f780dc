"""The types that a field for a model takes."""

from typing import Annotated

from pydantic import Field

from sojourn.parameters.kit.references import Referable
from sojourn.parameters.types.graded_disability import GradedDisability
from sojourn.parameters.types.intensity_laws import IntensityLaws
from sojourn.parameters.types.mortality_table import MortalityTable
from sojourn.parameters.types.transition_table import TransitionTable

Models = TransitionTable | IntensityLaws | MortalityTable | GradedDisability

Model = Annotated[Models, Field(discriminator="type"), Referable()]
