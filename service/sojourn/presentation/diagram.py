"""A model's states, and the moves between them."""

from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from sojourn.parameters.compiled.schedule import States
from sojourn.presentation.colours import Colours
from sojourn.presentation.figures import short


def is_crowded(states: States) -> bool:
    return states.living > 4


def draw_states(figure: Figure, states: States, colours: Colours) -> None:
    """Living states in a row, with arcs between them, and absorbing states beneath."""
    rows = (states.names[states.living :], states.living_names)
    places = {
        name: ((place + 0.5) / len(row), float(level))
        for level, row in enumerate(rows)
        for place, name in enumerate(row)
    }
    crowded = is_crowded(states)
    arcs_cross = states.living > 2
    figure.set_size_inches(9.2 if crowded else 4.6, 3.4 if arcs_cross else 2.2)
    axes = figure.add_subplot(xlim=(0, 1), ylim=(-0.25, 1.9 if arcs_cross else 1.5))
    axes.set_axis_off()
    boxes = {}
    for name, (x, y) in places.items():
        box = {"boxstyle": "round,pad=0.5", "fc": to_rgba(colours[name], 0.25), "ec": colours[name]}
        text, size = (short(name, 10), 7) if states.living > 6 else (short(name, 14), 9.5)
        boxes[name] = axes.text(x, y, text, ha="center", va="center", bbox=box, size=size)
    for origin, target in states.transitions:  # after the boxes, which take their size when drawn
        bend = (-0.32 if arcs_cross else -0.18) if target in states.living_names else 0
        arrow = {
            "arrowstyle": "-|>",
            "color": "#444444",
            "lw": 0.6 if crowded else 1.1,
            "connectionstyle": f"arc3,rad={bend}",
            "patchA": boxes[origin].get_bbox_patch(),
            "patchB": boxes[target].get_bbox_patch(),
        }
        axes.annotate("", places[target], places[origin], arrowprops=arrow)
