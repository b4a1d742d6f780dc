"""A run's answer: its headline figures in a sentence, and each scenario's change from base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Clause, Figure, first_row
from sojourn.calculations.engine.tables import Labels, Meaning, Table
from sojourn.parameters.types.scenarios import BASE
from sojourn.presentation.rounding import Grid, Rounding, as_given, rounding_of
from sojourn.presentation.words import words

_MOST_SCENARIOS = 24
_MOST_LISTED = 3
_SMALLEST_SHOWN = 0.0005  # of a relative change, which has one decimal in percent


def meaning_of(calculation: Calculation[Any], figure: Figure) -> Meaning | None:
    return figure.meaning or calculation.table(figure.table).meanings.get(figure.column)


def figure_roundings(
    calculation: Calculation[Any], *runs: Mapping[str, Any]
) -> dict[str, Rounding]:
    """One for each headline number, alike in all these scenarios or runs."""
    found = {}
    figures = calculation.headline.figures
    for figure in figures:
        spec = calculation.table(figure.table)
        if spec.types[figure.column] is str:
            continue
        values = [own[figure.name] for own in runs if figure.name in own]
        scale = 0.0
        if figure.column in spec.residuals:
            sized_by = spec.residuals[figure.column]
            scale = max((abs(own.get(sized_by or "", 1)) for own in runs), default=1)
        rounding = rounding_of(values, meaning_of(calculation, figure), scale)
        is_whole = spec.types[figure.column] is int
        found[figure.name] = replace(rounding, decimals=0) if is_whole else rounding
    amounts = {name: own for name, own in found.items() if own.meaning is Meaning.MONEY}
    if any(own.decimals for own in amounts.values()):  # so that all show cents, or none
        found |= {
            name: replace(own, decimals=max(own.decimals, 2)) for name, own in amounts.items()
        }
    return found


def sentence(
    calculation: Calculation[Any], values: Mapping[str, Any], request: Mapping[str, Any]
) -> str:
    """Empty if the run lacks the figures. Years have one decimal, as they are spoken."""
    given = (name for name in calculation.headline.given if request.get(name) is not None)
    values = {**values, **{name: as_given(request[name]) for name in given}}
    texts = _texts(values)
    for name, rounding in figure_roundings(calculation, values).items():
        if name in values:
            spoken = replace(rounding, decimals=rounding.decimals - 1)
            texts[name] = (spoken if rounding.meaning is Meaning.YEARS else rounding)(values[name])
    clauses = (Clause(c) if isinstance(c, str) else c for c in calculation.headline.clauses)
    said = "".join(c.text.format_map(texts) for c in clauses if c.is_said(values)).strip(" .,")
    return f"{said[0].upper()}{said[1:]}." if said else ""


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    texts = {name: str(value).replace("_", " ") for name, value in values.items()}
    if texts.get("state", "")[:1].isdigit():
        texts["state"] = f"in state {texts['state']}"
    return texts


def brief(
    calculation: Calculation[Any], numbers: Mapping[str, float], asked_for: Sequence[str] = ()
) -> dict[str, str]:
    """A listed run's leading figures, rounded, after any that it was found or sorted by. A figure
    that is from another age than the rest brings that age along."""
    ways = figure_roundings(calculation, numbers)
    ages = [n for n in numbers if n.endswith("_age") and numbers[n] != numbers.get("age")]
    names = dict.fromkeys([*asked_for, *list(numbers)[:_MOST_LISTED], *ages])
    return {name: ways[name](numbers[name]) for name in names if name in numbers}


def relative_change(value: float, other: float, noise: float = 0.0) -> float | None:
    return (other - value) / abs(value) if abs(value) > noise else None


def change_in_words(value: float, other: float, rounding: Rounding) -> str:
    """Such as `+0.42 (+3.2%)`. Empty where there is none to be seen."""
    difference = rounding.signed(other - value)
    if difference == rounding(0) or rounding.meaning is Meaning.GIVEN:
        return ""
    if rounding.meaning is Meaning.PERCENT:
        return difference.replace("%", " points")
    relative = relative_change(value, other, rounding.noise)
    if relative is None or abs(relative) < _SMALLEST_SHOWN:
        return difference
    return f"{difference} ({relative:+,.1%})"


@dataclass(frozen=True)
class Answer:
    sentence: str
    figures: Grid
    """A row for each scenario shown."""
    changes: list[list[str]]
    """From base, for each of those cells."""
    scenarios: int
    intervals: list[str]
    """Of the base's figures, such as `Premium 4,100 to 5,900`."""


def answer_of(
    calculation: Calculation[Any], tables: Mapping[str, Table], request: Mapping[str, Any]
) -> Answer | None:
    """None where the run has none of the tables that its headline comes from."""
    headline, names = calculation.headline, [BASE]
    for table in (tables[name] for name in sorted(headline.tables & tables.keys())):
        scenarios = table.columns["scenario"]
        assert isinstance(scenarios, Labels)
        names = list(dict.fromkeys([*names, *scenarios.in_order_of_use().names]))
    numbers = {name: headline.numbers(tables, name) for name in names[:_MOST_SCENARIOS]}
    repeated = set.intersection(*map(headline.repeated, numbers.values()))
    base = {name: value for name, value in numbers[BASE].items() if name not in repeated}
    if not base:
        return None
    ways = figure_roundings(calculation, *numbers.values())
    rows, changes = [], []
    for scenario, own in numbers.items():
        rows.append([scenario, *(ways[name](own.get(name)) for name in base)])
        moved = (change_in_words(base[n], own[n], ways[n]) if n in own else "" for n in base)
        changes.append(["", *moved])
    values = headline.values(tables, BASE)
    own_labels = {f.name: f.label for f in headline.figures if f.label and f.name in base}
    labels = {name: own_labels.get(name, words(name)).format_map(_texts(values)) for name in base}
    numeric = [False] + [True] * len(base)
    figures = Grid(["scenario", *base], rows, numeric, ["Scenario", *labels.values()])
    intervals = [
        f"{labels[name]} {ways[name](lower)} to {ways[name](upper)}"
        for name, (lower, upper) in _intervals(calculation, tables).items()
        if name in base
    ]
    return Answer(sentence(calculation, values, request), figures, changes, len(names), intervals)


def answer_of_figures(calculation: Calculation[Any], numbers: Mapping[str, float]) -> Answer | None:
    """From a record's own headline, where its tables are about a person."""
    if not numbers:
        return None
    ways = figure_roundings(calculation, numbers)
    row = [BASE, *(ways[name](value) for name, value in numbers.items())]
    headings = ["Scenario", *map(words, numbers)]
    figures = Grid(["scenario", *numbers], [row], [False] + [True] * len(numbers), headings)
    return Answer(sentence(calculation, numbers, {}), figures, [[""] * len(row)], 1, [])


def _intervals(
    calculation: Calculation[Any], tables: Mapping[str, Table]
) -> dict[str, tuple[float, float]]:
    """Of the figures that are one row's. The ends of a sum are not the sums of the ends."""
    found = {}
    for own in calculation.headline.figures:
        figure = replace(own, table=own.bounded_in, pick=first_row) if own.bounded_in else own
        ends = calculation.table(figure.table).interval_ends.get(figure.column)
        if ends and figure.table in tables:
            rows = tables[figure.table].of_scenario(BASE)
            lower, upper = (replace(figure, column=end).value(rows) for end in ends)
            if lower is not None and upper is not None and len(rows.take(figure.pick(rows))) == 1:
                found[figure.name] = lower, upper
    return found
