"""What a file itself says of its cells, beside their text.

A workbook, a Parquet file or a statistical file knows which cells are numbers and which are dates,
so those are never guessed again from how they are written. It may also hold cells that look empty
and are not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Kind(IntEnum):
    """The reading processes send each kind as its letter."""

    TEXT = ord("t")
    """As it was typed, or empty. It may spell a number or a date."""
    NUMBER = ord("n")
    DATE = ord("d")
    TRUTH = ord("b")
    """True or false."""
    UNSAVED = ord("u")
    """A formula whose value the file does not hold."""
    MERGED = ord("m")
    """Covered by a merged cell, whose value stands in its first corner."""
    ABSENT = ord("a")
    """Beyond the end of a line of text that is shorter than others."""


Kinds = NDArray[np.uint8]


@dataclass(frozen=True)
class Marks:
    kinds: Kinds | None = None
    """`[row - 1, column]`. None where every cell is text."""
    hidden_rows: Sequence[int] = ()
    currencies: dict[int, list[str]] = field(default_factory=dict)
    """By column: the signs that its cells' formats show, where the file has several."""


def from_letters(rows: Sequence[str], width: int) -> Kinds:
    letters = "".join(row.ljust(width, chr(Kind.TEXT)) for row in rows)
    return np.frombuffer(letters.encode(), np.uint8).reshape(len(rows), width)


def from_lengths(lengths: Sequence[int]) -> Kinds | None:
    """For lines of text with so many cells each."""
    absent = np.arange(max(lengths)) >= np.array(lengths)[:, None]
    return np.where(absent, np.uint8(Kind.ABSENT), np.uint8(Kind.TEXT)) if absent.any() else None
