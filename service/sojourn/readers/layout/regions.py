"""The rectangles of a sheet that stand apart, any of which may be a table by itself."""

from collections.abc import Iterator

import numpy as np

from sojourn.core.arrays import Mask
from sojourn.readers.layout.blocks import runs_of
from sojourn.readers.notation.cells import Sheet, letters_of

_FEWEST_ROWS = 4  # with figures
_MOST_REGIONS = 12
_MOST_CELLS = 300_000


def regions_of(sheet: Sheet) -> list[str]:
    """As `A5:F116`: strips between empty columns, and runs of figures with their headings."""
    if sheet.grid.size > _MOST_CELLS:
        return []
    filled = (sheet.grid != "").to_numpy()
    figures = np.column_stack([sheet.figures(int(column)) for column in sheet.grid.columns])
    found = []
    for top, bottom in dict.fromkeys([(0, len(filled)), *_bands(filled, figures)]):
        rows = np.flatnonzero(figures[top:bottom].sum(axis=1) > 1) + top
        for left, right in runs_of(filled[rows].any(axis=0)).tolist():
            own = rows[figures[rows, left:right].any(axis=1)]
            if len(own) < _FEWEST_ROWS:
                continue
            # Figures may have been worked out beside the table, under no heading.
            headed = runs_of(filled[top : own[0], left:right].any(axis=0)).tolist()
            for last in (right - 1, *(left + end - 1 for _, end in headed[-1:] + headed[:1])):
                if last > left:
                    found.append(f"{letters_of(left)}{top + 1}:{letters_of(last)}{own[-1] + 1}")
    return list(dict.fromkeys(found))[:_MOST_REGIONS]


def _bands(filled: Mask, figures: Mask) -> Iterator[tuple[int, int]]:
    """A band ends where words follow figures. Empty rows alone do not end one."""
    used = np.flatnonzero(filled.any(axis=1))
    top = 0
    for _, end in runs_of(figures[used].any(axis=1)):
        yield top, (bottom := int(used[end - 1]) + 1)
        top = bottom
