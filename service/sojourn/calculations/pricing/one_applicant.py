"""One applicant's premium, step by step."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

from sojourn.calculations.pricing.arithmetic import EXACT, age_on, exact, rounded
from sojourn.errors import Fault, FaultyPeopleError, InvalidRequestError, hint, pointer_to
from sojourn.parameters.compiled.rate_grid import AGE, as_number, in_words
from sojourn.parameters.types.rate_manual import RateManual, RateTable

BORN = "birth_date"
LARGEST = 10**13  # above which a float has no cents


class Step(NamedTuple):
    name: str
    row: str | None
    value: float | None
    amount: Decimal


def _at(attribute: str, applicant: Mapping[str, Any]) -> str:
    from_birth = attribute == AGE and applicant.get(BORN) is not None
    return pointer_to(["applicant", BORN if from_birth else attribute])


def _refusal(pointer: str, said: str, kept: str) -> InvalidRequestError:
    """What is `said` to the caller has the applicant's values. What may be `kept` has none."""
    return FaultyPeopleError(InvalidRequestError(said, pointer), InvalidRequestError(kept, pointer))


def _with_age(manual: RateManual, applicant: Mapping[str, Any], day: date) -> Mapping[str, Any]:
    given = applicant.get(AGE)
    if applicant.get(BORN) is None:
        if given is not None and as_number(given) % 1:
            raise InvalidRequestError("must be a whole age, or give birth_date", "/applicant/age")
        return applicant
    age = age_on(day, date.fromisoformat(applicant[BORN]), manual.age_rule)
    if age < 0:
        raise InvalidRequestError("is after the quote's date", f"/applicant/{BORN}")
    if given is not None and as_number(given) != age:
        detail = f"birth_date gives {age} by {manual.age_rule}: leave the age out"
        raise _refusal("/applicant/age", detail, "is not the age that birth_date gives")
    return {**applicant, AGE: age}


def _require_eligible(manual: RateManual, applicant: Mapping[str, Any]) -> None:
    faults: dict[str, str] = {}
    values: dict[str, str] = {}
    for key in manual.keys:
        value = applicant.get(key.name)
        if value is None:
            needed = f"{BORN} or age" if key.name == AGE else key.name
            misspelt = hint(key.name, applicant.keys() - set(manual.attributes))
            faults.setdefault(key.name, f"needs {needed}{misspelt}, and allows {key.allowed}")
        elif key.place(value) < 0:
            faults.setdefault(key.name, f"allows {key.name} {key.allowed}")
            values[key.name] = f", not {in_words(value)}"
    if manual.units and not as_number(applicant.get(name := manual.units.attribute)) > 0:
        faults.setdefault(name, f"needs {name}, as a number above 0")

    def refusal(shown: Mapping[str, str]) -> InvalidRequestError:
        errors = [
            Fault(_at(name, applicant), f"the manual {detail}{shown.get(name, '')}")
            for name, detail in faults.items()
        ]
        return InvalidRequestError("; ".join(fault.detail for fault in errors), errors=errors)

    if faults:
        raise FaultyPeopleError(refusal(values), refusal({}))


def _row(table: RateTable, applicant: Mapping[str, Any]) -> tuple[str | None, float]:
    grid = table.grid
    row = int(grid.row_at[tuple(key.place(applicant[key.name]) for key in grid.keys)])
    if row < 0 or (value := table.values[row]) is None:
        asked = ", ".join(f"{key} {in_words(applicant[key])}" for key in table.keys)
        at = _at(table.keys[0], applicant) if table.keys else "/applicant"
        said = f"the manual does not offer {asked or 'anything'}"
        raise _refusal(at, said, f"the manual does not offer this {' and '.join(table.keys)}")
    return grid.described(row) or None, value


def steps_of(manual: RateManual, given: Mapping[str, Any], day: date, mode: str) -> list[Step]:
    applicant = _with_age(manual, given, day)
    _require_eligible(manual, applicant)
    with localcontext(EXACT):
        row, rate = _row(manual.rates, applicant)
        # The division by `per` comes last in each step, so that a third of 30 is 10.
        product, per = exact(rate), Decimal(1)
        steps = [Step("rate", row, rate, product)]
        if units := manual.units:
            cover, per = as_number(applicant[units.attribute]), exact(units.per)
            product *= exact(cover)
            row = f"{units.attribute} {in_words(cover)}, per {in_words(units.per)}"
            steps.append(Step("units", row, cover / units.per, product / per))
        for table in manual.factors:
            row, factor = _row(table, applicant)
            product *= exact(factor)
            steps.append(Step(table.name, row, factor, product / per))
        if manual.fee:
            steps.append(Step("fee", None, manual.fee, steps[-1].amount + exact(manual.fee)))
        if steps[-1].amount < (least := exact(manual.minimum_premium)):
            steps.append(Step("minimum", None, manual.minimum_premium, least))
        if max(step.amount for step in steps) > LARGEST:
            raise InvalidRequestError(f"the premium is above {LARGEST:,}", "/applicant")
        premium, share = rounded(steps[-1].amount, manual.rounding), manual.modes[mode]
        instalment = rounded(premium * exact(share), manual.rounding)
    return [
        *steps,
        Step("premium", None, None, premium),
        Step("instalment", mode, share, instalment),
    ]
