"""Tables that give each scenario less the base."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.report import Outcome
from sojourn.calculations.engine.tables import Labels, Table, TableSpec
from sojourn.parameters.types.scenarios import BASE


def keyed_frame(table: Table) -> Any:
    """A data frame to group and join by its keys.

    Null text becomes "", which is no real name, because grouping drops nulls. The constant column
    `all` gives a table without keys something to be grouped by.
    """
    import pandas as pd

    columns = {
        name: pd.Categorical.from_codes(c.codes, pd.Index([text or "" for text in c.names]))
        if isinstance(c, Labels)
        else c
        for name, c in table.columns.items()
    }
    return pd.DataFrame(columns).assign(all=0)


def less(rows: Any, base: Any, keys: Sequence[str], columns: Sequence[str]) -> Any:
    """Those `rows` that `base` has too, with its values subtracted. They keep their index."""
    of_base = base.set_index(list(keys))[list(columns)].add_suffix(" base")
    paired = rows.join(of_base, on=list(keys), how="inner")
    return paired.assign(**{name: paired[name] - paired[f"{name} base"] for name in columns})


def with_differences(outcome: Outcome, specs: Sequence[TableSpec]) -> Outcome:
    for spec in specs:
        if spec.less_base:
            table = outcome.tables[spec.name]
            rows = keyed_frame(table)
            is_base = rows["scenario"] == BASE
            found = less(rows[~is_base], rows[is_base], spec.keys, list(spec.bounds)).sort_index()
            columns = dict(table.take(found.index.to_numpy()).columns)
            columns |= {name: np.asarray(found[name]) + 0.0 for name in spec.bounds}
            outcome = replace(outcome, tables={**outcome.tables, spec.name: Table(columns)})
    return outcome
