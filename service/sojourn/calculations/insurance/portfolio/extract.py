"""A portfolio's rows: their columns, and why any of them is not valued."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.calculations.engine.ids import Ids
from sojourn.calculations.engine.tables import Labels
from sojourn.core.arrays import Array, Indices, Mask
from sojourn.parameters.types.datasets import SET_SEPARATOR, texts
from sojourn.parameters.types.policies import Policies


class Extract:
    def __init__(self, policies: Policies):
        self.policies = policies
        self.frame = policies.frame
        self.everyone = np.arange(len(self.frame))
        self.ids = Ids.of(self.frame["id"])
        self._labels: dict[str, Labels] = {}
        self._reasons = [""]
        self._fault = np.zeros(len(self.frame), dtype=np.int32)
        self.defaults: Counter[str] = Counter()
        """The cells that took a default, by what they were taken as."""
        codes, reasons = self.labels("end_reason")
        self.ended: Mask = np.array(list(map(bool, reasons)))[codes]

    @property
    def faults(self) -> Labels:
        """Each row's reason for being rejected, which is empty if it is not."""
        return Labels(self._fault, self._reasons)

    @property
    def sound(self) -> Mask:
        """The rows that are neither ended nor, so far, rejected."""
        return np.asarray((self._fault == 0) & ~self.ended)

    def reject(self, rows: Indices, bad: Mask | bool, reason: str) -> None:
        if np.any(bad):
            if reason not in self._reasons:
                self._reasons.append(reason)
            self._fault[rows[bad & (self._fault[rows] == 0) & ~self.ended[rows]]] = (
                self._reasons.index(reason)
            )

    def reject_unreadable(self, attributes: Sequence[str]) -> None:
        """Of the attributes, only those that are named count."""
        codes, cells = self.labels("unreadable")
        for code, cell in enumerate(cells):
            for name in filter(None, cell.split(SET_SEPARATOR)):
                own = name.removeprefix(f"{Policies.others}.")
                if own == name or own in attributes:
                    self.reject(self.everyone, codes == code, f"its {own[:100]} cannot be read")

    def labels(self, column: str) -> Labels:
        """Empty where a cell is missing."""
        if column not in self.frame:
            return Labels(np.broadcast_to(np.int32(0), len(self.frame)), [""])
        if column not in self._labels:
            codes, values = self.frame[column].factorize(use_na_sentinel=False)
            self._labels[column] = Labels(codes.astype(np.int32), texts(values))
        return self._labels[column]

    def attribute(self, name: str) -> Labels:
        return self.labels(f"{Policies.others}.{name}")

    def places(self, column: str, rows: Indices, names: Sequence[str], default: int) -> Indices:
        """Each row's place among `names`: `default` for an empty cell, -1 for an unknown name."""
        codes, labels = self.labels(column)
        places = [names.index(own) if own in names else -1 if own else default for own in labels]
        return np.array(places)[codes[rows]]

    def numbers(self, column: str, rows: Indices) -> Array:
        """NaN where a cell is missing."""
        if column not in self.frame:
            return np.broadcast_to(np.nan, len(rows))
        values: Array = self.frame[column].to_numpy()[rows]
        self.reject(rows, values < 0, f"its {column} is negative")
        return values

    def groups(self, by: Sequence[str]) -> Labels:
        codes: Any = np.zeros(len(self.frame), dtype=np.int64)
        names = [""]
        for name in by:
            attribute = f"{Policies.others}.{name}"
            own = self.labels(attribute if attribute in self.frame else name)
            pairs, codes = np.unique(codes * len(own.names) + own.codes, return_inverse=True)
            names = [
                f"{names[pair // len(own.names)]}, {name}={own.names[pair % len(own.names)]}"
                for pair in pairs
            ]
        return Labels(codes.astype(np.int32), [name[2:] or "all" for name in names])
