"""A scenario gives what its request gives alone, whichever plain field it changes."""

import types
import typing

import pandas as pd
import pytest

from sojourn import CalculationFailedError, InvalidRequestError, calculate
from sojourn.calculations.registry import CALCULATIONS
from tests.support import frame

OF_THE_RUN = {"outputs", "scenarios", "label", "tags"}


def choices_in(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    if typing.get_origin(annotation) in (typing.Union, types.UnionType, typing.Annotated):
        return [own for part in typing.get_args(annotation) for own in choices_in(part)]
    return []


def another(value, annotation):
    if isinstance(value, bool):
        return not value
    if others := [own for own in choices_in(annotation) if own != value]:
        return others[0]
    if isinstance(value, int | float):
        return value + 1 if value % 1 == 0 and value > 1 else value * 0.9
    if isinstance(value, list) and value and isinstance(value[0], int | float):
        return [*value[:-1], type(value[-1])(0.85 * value[-1])]
    return None


def changes_of(calculation):
    for name, field in calculation.request.model_fields.items():
        value = calculation.example.get(name, field.default)
        if name not in OF_THE_RUN and (other := another(value, field.annotation)) not in (
            None,
            value,
        ):
            yield name, other


def rows_of(result, table, scenario):
    rows = frame(result, table, scenario=scenario).drop(columns="scenario")
    return rows.dropna(axis=1, how="all").reset_index(drop=True)


WITH_PLAIN_FIELDS = [kind for kind, own in CALCULATIONS.items() if any(changes_of(own))]


@pytest.mark.parametrize("kind", WITH_PLAIN_FIELDS)
def test_a_scenario_gives_what_its_request_gives_alone(kind):
    base = CALCULATIONS[kind].example | {"scenarios": []}
    for name, value in changes_of(CALCULATIONS[kind]):
        scenario = {"name": "other", "overrides": {name: value}}
        try:
            together = calculate(kind, base | {"scenarios": [scenario]})
        except (InvalidRequestError, CalculationFailedError):
            continue  # the change makes no sense, or is not a scenario's to make
        alone = calculate(kind, base | {name: value})
        for table in (own for own in alone.tables if "scenario" in frame(alone, own)):
            found, expected = rows_of(together, table, "other"), rows_of(alone, table, "base")
            pd.testing.assert_frame_equal(
                found, expected, check_dtype=False, rtol=1e-6, atol=1e-6, obj=f"{name}: {table}"
            )
