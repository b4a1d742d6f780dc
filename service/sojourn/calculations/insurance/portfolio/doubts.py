"""What a block's value rests on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.calculations.doubts.reliance import Accrual, warn_of_reliance
from sojourn.calculations.insurance.policy.doubts import value_by_age, warn_of_terms
from sojourn.calculations.insurance.policy.lives import TERM_OVER
from sojourn.calculations.insurance.portfolio.block import Block
from sojourn.calculations.insurance.solving.horizon import outlook_of
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.schedule import TableSchedule

_OLDEST_JUDGED = 250
_AGES_IN_A_BAND = 5


def warn_of_blocks(blocks: Sequence[Block]) -> None:
    """Judge the parts of one basis and product as a whole."""
    parts = np.zeros(_OLDEST_JUDGED + 1)
    accruals = []
    for block in blocks:
        for state in np.flatnonzero(np.bincount(block.state)).tolist():
            accrual, model = _judge(block.where(block.state == state))
            accruals.append(accrual)
            np.add.at(
                parts, np.minimum(accrual.ages, _OLDEST_JUDGED).astype(np.intp), accrual.parts
            )
    first = int(min(accrual.ages.min() for accrual in accruals))
    last = min(int(max(accrual.ages.max() for accrual in accruals)), _OLDEST_JUDGED)
    span = np.arange(first, last + 1)
    whole = replace(accruals[0], ages=span.astype(float), parts=parts[None, span])
    warn_of_reliance([model], whole, blocks[0].case.request.year)


def _judge(block: Block) -> tuple[Accrual, Basis]:
    """The value by age of policies in one state, from one for each band of ages, and their
    model. The other doubts are those of a policy of their mean age."""
    schedule = block.basis.model.schedule
    open_ended = isinstance(schedule, TableSchedule) and schedule.open_ended
    oldest = _OLDEST_JUDGED if open_ended else np.floor(schedule.end_age - TERM_OVER)
    band = ((block.age - block.age.min()) / _AGES_IN_A_BAND).astype(np.intp)
    counts = np.bincount(band)
    means = np.append(
        np.bincount(band, block.age)[counts > 0] / counts[counts > 0], block.age.mean()
    )
    ages = np.clip(np.rint(means), np.ceil(schedule.first_age), oldest)
    lives = block.lives(ages, float(np.floor(block.time.mean())), int(block.state[0]))
    outlook = outlook_of(lives)
    typical = outlook.last_alone()
    warn_of_terms(typical.lives, typical)
    accrual = value_by_age(lives, outlook)
    amounts = np.bincount(band, block.holding.units * block.count)[counts > 0, None]
    by_band = replace(accrual, ages=accrual.ages[:-1], parts=accrual.parts[:-1] * amounts)
    return by_band, lives.bases[0]
