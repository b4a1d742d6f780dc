"""Which column holds a table's values, and whether they are probabilities or rates."""

import numpy as np

from sojourn.core.arrays import Array
from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.part import MEASURES, Part
from sojourn.readers.meaning.columns import Column
from sojourn.readers.options import ambiguous


def named_measures(part: Part) -> dict[str, list[Column]]:
    named = {measure: part.holding(measure) for measure in MEASURES if part.holding(measure)}
    if "probability" in named and (len(named) == 2 or part.holding("value")):
        chances = part.sheet.numbers(named["probability"][0].position, part.rows)
        if named["probability"][0].known_by != "caller" and _are_of_surviving(chances):
            del named["probability"]
    if len(named) == 2 and not _alike(part, named["probability"][0], named["rate"][0]):
        del named["rate"]  # a commutation column, M(x)
    return named


def _are_of_surviving(chances: Array) -> bool:
    return bool(len(chances) > 2 and 0.9 < chances[0] <= 1 and chances[-1] < chances[0])


def measured_column(part: Part) -> tuple[Column, str]:
    wanted = part.reading.options.measure
    named = named_measures(part)
    if wanted in named or (len(named) == 1 and not wanted):
        measure = wanted or min(named)
        return part.only(named[measure], "value"), measure
    if wanted and named and not part.holding("value"):
        raise InvalidRequestError(
            f"the file's heading says that its values are each a {min(named)}", "/query/measure"
        )
    if named and not wanted:
        raise ambiguous("the file has both probabilities and rates", "measure", MEASURES)
    column = part.value_column()
    if not wanted:
        cause = "the file does not say whether values are probabilities or rates"
        raise ambiguous(cause, "measure", MEASURES)
    return column, wanted


def _alike(part: Part, probability: Column, rate: Column) -> bool:
    """Whether most rates are a little above their probability, or below it by a band's width."""
    chances, rates = (part.sheet.numbers(c.position, part.rows) for c in (probability, rate))
    too_high = rates > 1.3 * chances + 1e-4
    too_low = rates < chances / 20
    return bool(max(np.sum(too_high), np.sum(too_low)) < len(chances) / 2)
