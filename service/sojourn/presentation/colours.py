"""One colour for a state throughout a run, and other colours for whatever is not a state."""

from collections.abc import Mapping, Sequence

from sojourn.calculations.engine.tables import Labels, Table
from sojourn.parameters.compiled.schedule import States

STATE_COLUMNS = ("state", "from_state", "from", "to", "profile")

# From Okabe and Ito, and from Paul Tol: both sets can be told apart with common colour blindness.
_LIVING = ("#0072B2", "#E69F00", "#D55E00", "#CC79A7", "#009E73", "#56B4E9")
_OTHERS = ("#2F3B4C", "#882255", "#44AA99", "#999933", "#332288", "#AA4499", "#8C510A", "#117733")
GREYS = ("#B0B0B0", "#808080", "#D0D0D0", "#606060")

Colours = dict[str, str]


def of_states(tables: Mapping[str, Table], states: States | None) -> Colours:
    """Without the model, the states are taken as the tables first name them."""
    names = list(states.names) if states else []
    for table in tables.values():
        for column in (table.columns.get(name) for name in STATE_COLUMNS):
            if isinstance(column, Labels):
                names += filter(None, column.in_order_of_use().names)
    names = list(dict.fromkeys(names))
    if states:
        dead = list(states.names[states.living :])
    else:
        dead = [name for name in names if name.lower() in ("dead", "death", "died")]
    living = [name for name in names if name not in dead]
    shades: Sequence[str] = _LIVING
    if len(living) > len(_LIVING):  # so many are grades of one thing
        shades = [_LIVING[0], *_ramp("YlOrRd", len(living) - 1, 0.25, 1)]
    greys = {name: GREYS[place % len(GREYS)] for place, name in enumerate(dead)}
    return dict(zip(living, shades, strict=False)) | greys


def of_others(names: Sequence[str]) -> Colours:
    shades = _OTHERS if len(names) <= len(_OTHERS) else _ramp("PRGn", len(names), 0, 1)
    return dict(zip(names, shades, strict=False))


def _ramp(name: str, count: int, first: float, last: float) -> list[str]:
    import matplotlib
    from matplotlib.colors import to_hex

    scale = matplotlib.colormaps[name]
    return [to_hex(scale(first + (last - first) * n / (count - 1))) for n in range(count)]
