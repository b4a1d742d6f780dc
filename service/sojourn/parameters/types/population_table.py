"""A population at one date."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import (
    Age,
    Amount,
    LivingState,
    Parameter,
    Schema,
    require_distinct,
)


class Headcount(Schema):
    age: Age
    """The exact age, or the group's first, in years."""
    state: LivingState | None = None
    """A living state. Default: divided among the states as the model has them at that age."""
    count: Amount
    """The number of people."""


Headcounts = Annotated[list[Headcount], Field(min_length=1)]


class PopulationTable(Parameter):
    """People by age and state."""

    type: Literal["population_table"]
    rows: Headcounts
    """One for each age, or each age and state."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_distinct(((row.age, row.state) for row in self.rows), "the age and state", "rows")
        return self


def _kind(value: Any) -> str:
    return "(rows)" if isinstance(value, list) else "(table)"


Population = Annotated[
    Annotated[Headcounts, Tag("(rows)")] | Annotated[PopulationTable, Referable(), Tag("(table)")],
    Discriminator(_kind),
]


def headcounts(population: Population | None) -> list[Headcount]:
    return population.rows if isinstance(population, PopulationTable) else population or []
