"""Deaths and exposures added up into wider age groups, for a population too small for its ages."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sojourn.core.arrays import interval_of
from sojourn.parameters.builtin import open_content
from sojourn.parameters.kit.schema import FieldError
from sojourn.parameters.types.mortality_table import MortalityTable


def grouped(table: MortalityTable, starts: Sequence[float]) -> MortalityTable:
    """Each group runs from one of `starts` to the next. Younger rows are left out."""
    edges = np.unique(starts)
    if not np.isin(edges, table.schedule.grid.ages).all():
        raise FieldError("each must be the age of one of the table's rows", "age_groups")
    totals: dict[tuple[int | None, float], list[float]] = defaultdict(lambda: [0.0, 0.0])
    groups = edges[interval_of(edges, np.array([row.age for row in table.rows]))].tolist()
    for row, age in zip(table.rows, groups, strict=True):
        if row.exposure is None:
            raise FieldError("needs an exposure in every row of mortality", "age_groups")
        if row.age >= edges[0]:
            own = totals[row.year, age]
            own[0] += (row.deaths or 0) if row.value is None else row.value * row.exposure
            own[1] += row.exposure
    rows = [
        {"year": year, "age": age, "deaths": deaths, "exposure": exposure}
        for (year, age), (deaths, exposure) in totals.items()
    ]
    fields = table.model_dump(include={"type", "measure", "age_basis", "source"})
    wider = open_content(fields | {"rows": rows})
    assert isinstance(wider, MortalityTable)
    return wider
