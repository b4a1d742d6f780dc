"""Making the deaths of a mixed population agree with its overall mortality."""

import numpy as np

from sojourn.core.arrays import Array, Mask, ratio

_MATCHED = 1e-10


def match_deaths(mix: Array, extra: Array, target: Array) -> Array:
    """Probabilities `[..., state]`: each state's `extra` plus a common part, kept within 0 and 1.

    The common part is solved so that the `mix` dies at `target` `[...]`. The match fails where the
    extra mortality alone is more than that.
    """
    common = target - (mix * extra).sum(axis=-1)
    for _ in range(mix.shape[-1]):
        certain = common[..., None] + extra > 1
        if not certain.any():
            break
        rest = target - (mix * np.where(certain, 1, extra)).sum(axis=-1)
        common = np.fmax(common, ratio(rest, (mix * ~certain).sum(axis=-1)))
    return np.asarray(np.clip(common[..., None] + extra, 0, 1))


def unmatched(mix: Array, dying: Array, target: Array) -> Mask:
    return np.asarray(np.abs((mix * dying).sum(axis=-1) - target) > _MATCHED)
