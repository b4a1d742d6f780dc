"""What a block's value rests on."""

from dataclasses import replace

import numpy as np

from sojourn.calculations.doubts.reliance import warn_of_reliance
from sojourn.calculations.insurance.doubts import value_by_age, warn_of_terms
from sojourn.calculations.insurance.horizon import horizon
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.parameters.schedule import TableSchedule

_OLDEST_JUDGED = 250
_AGES_IN_A_BAND = 5


def warn_of_block(block: Block) -> None:
    """Judge the block as a whole, from a policy of each state and band of ages."""
    schedule = block.basis.model.schedule
    open_ended = isinstance(schedule, TableSchedule) and schedule.open_ended
    oldest = _OLDEST_JUDGED if open_ended else np.ceil(schedule.end_age) - 1
    ages = np.clip(np.rint(block.age), np.ceil(schedule.first_age), oldest)
    parts, accruals = np.zeros(_OLDEST_JUDGED + 1), []
    for state in np.flatnonzero(np.bincount(block.state)).tolist():
        chosen = block.state == state
        youngest, typical = ages[chosen].min(), np.rint(ages[chosen].mean())
        place = ((ages[chosen] - youngest) // _AGES_IN_A_BAND).astype(np.intp)
        counts, amounts = np.bincount(place), np.bincount(place, block.amount[chosen])
        means = np.rint(np.bincount(place, ages[chosen])[counts > 0] / counts[counts > 0])
        time = float(np.floor(block.time[chosen].mean()))
        lives = block.lives(np.append(means, typical), time, state)
        outlook = horizon(lives)[1]
        accrual = value_by_age(lives.quietly(), outlook)
        accruals.append(accrual)
        at_age = np.minimum(accrual.ages[:-1], _OLDEST_JUDGED).astype(np.intp)
        np.add.at(parts, at_age, accrual.parts[:-1] * amounts[counts > 0, None])
        one = lives.among(-1)
        warn_of_terms(
            one,
            replace(
                outlook,
                course=one.course(outlook.course.end),
                rates=outlook.rates[-1:],
                moves=outlook.moves[-1:],
            ),
        )
    last = min(int(max(accrual.ages.max() for accrual in accruals)), _OLDEST_JUDGED)
    span = np.arange(int(ages.min()), last + 1)
    whole = replace(accruals[0], ages=span.astype(float), parts=parts[None, span])
    warn_of_reliance([block.model], whole, block.case.request.year)
