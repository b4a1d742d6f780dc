"""A run's answer: its headline figures in a sentence, and each scenario's change from base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from string import Formatter
from typing import Any

from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import Figure
from sojourn.calculations.engine.tables import Labels, Meaning, Table
from sojourn.parameters.scenarios import BASE
from sojourn.presentation.rounding import Grid, Rounding, rounding_of

_MOST_SCENARIOS = 24
_MOST_LISTED = 3


def meaning_of(calculation: Calculation[Any], figure: Figure) -> Meaning | None:
    return figure.meaning or calculation.table(figure.table).meanings.get(figure.column)


def figure_roundings(
    calculation: Calculation[Any], *runs: Mapping[str, Any]
) -> dict[str, Rounding]:
    """One for each headline number, alike in all these scenarios or runs."""
    found, figures = {}, calculation.headline.figures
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
    return found


def sentence(calculation: Calculation[Any], values: Mapping[str, Any]) -> str:
    """Empty if the run lacks the figures. Years have one decimal, as they are spoken."""
    texts = {name: str(value) for name, value in values.items()}
    for name, rounding in figure_roundings(calculation, values).items():
        if name in values:
            spoken = replace(rounding, decimals=rounding.decimals - 1)
            texts[name] = (spoken if rounding.meaning is Meaning.YEARS else rounding)(values[name])
    said = ""
    for clause in calculation.headline.clauses:
        needed = {name for _, name, _, _ in Formatter().parse(clause) if name}
        if needed <= texts.keys() and not _says_nothing_more(needed, values):
            said += clause.format_map(texts)
    said = said.strip(" .,")
    return f"{said[0].upper()}{said[1:]}." if said else ""


def _says_nothing_more(names: set[str], values: Mapping[str, Any]) -> bool:
    """With one living state, all the years are spent in it."""
    return "first_state_years" in names and values["first_state_years"] == values["life_expectancy"]


def brief(
    calculation: Calculation[Any], numbers: Mapping[str, float], asked_for: Sequence[str] = ()
) -> dict[str, str]:
    """A listed run's leading figures, rounded, after any that it was found or sorted by."""
    ways = figure_roundings(calculation, numbers)
    names = dict.fromkeys([*asked_for, *list(numbers)[:_MOST_LISTED]])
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
    return difference if relative is None else f"{difference} ({relative:+z,.1%})"


@dataclass(frozen=True)
class Answer:
    sentence: str
    figures: Grid
    """A row for each scenario shown."""
    changes: list[list[str]]
    """From base, for each of those cells."""
    scenarios: int


def answer_of(calculation: Calculation[Any], tables: Mapping[str, Table]) -> Answer | None:
    """None where the run has none of the tables that its headline comes from."""
    headline, names = calculation.headline, [BASE]
    for table in (tables[name] for name in sorted(headline.tables & tables.keys())):
        scenarios = table.columns["scenario"]
        assert isinstance(scenarios, Labels)
        names = list(dict.fromkeys([*names, *scenarios.in_order_of_use().names]))
    numbers = {name: headline.numbers(tables, name) for name in names[:_MOST_SCENARIOS]}
    base = numbers[BASE]
    if not base:
        return None
    ways = figure_roundings(calculation, *numbers.values())
    rows, changes = [], []
    for scenario, own in numbers.items():
        rows.append([scenario, *(ways[name](own.get(name)) for name in base)])
        moved = (change_in_words(base[n], own[n], ways[n]) if n in own else "" for n in base)
        changes.append(["", *moved])
    figures = Grid(["scenario", *base], rows, [False] + [True] * len(base))
    said = sentence(calculation, headline.values(tables, BASE))
    return Answer(said, figures, changes, len(names))
