"""A manual, applicants for it, and their premiums by Python's `decimal`, sharing no code."""

from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd

DATE = "2027-01-15"
RATES = {
    (age, sex): round(112.4 * share * 1.06 ** (age - 61), 2)
    for age in range(40, 80)
    for sex, share in (("female", 1), ("male", 0.7))
}
FACTORS = {
    "class": {"preferred": 0.9, "standard": 1, "rated": 1.35},
    "years": {2: 0.8, 3: 1, 5: 1.25},
    "inflation": {"none": 1, "compound": 1.6},
    "partner": {True: 0.85, False: 1},
}
MODES = {"annual": 1, "quarterly": 0.265, "monthly": 0.09}
APPLICANT = {
    "birth_date": "1966-05-01",
    "sex": "female",
    "daily_benefit": 150,
    "class": "preferred",
    "years": 5,
    "inflation": "compound",
    "partner": True,
}


def manual(times=1, **fields):
    rates = [
        {"age": age, "sex": sex, "value": round(rate * times, 2)}
        for (age, sex), rate in RATES.items()
    ]
    factors = [
        {"name": key, "keys": [key], "rows": [{key: k, "value": v} for k, v in values.items()]}
        for key, values in FACTORS.items()
    ]
    return {
        "type": "rate_manual",
        "age_rule": "nearest_birthday",
        "rates": {"keys": ["age", "sex"], "rows": rates},
        "units": {"attribute": "daily_benefit", "per": 10},
        "factors": factors,
        "fee": 25,
        "modes": MODES,
    } | fields


def quote(manual="care", **fields):
    return {"manual": manual, "date": DATE, "mode": "monthly", "applicant": APPLICANT} | fields


def applicants(count, seed=0):
    random = np.random.default_rng(seed)
    born = np.datetime64("1948-01-01") + random.integers(0, 14_000, count)
    columns = {
        "id": [f"A{number:07}" for number in range(count)],
        "birth_date": born.astype(str),
        "sex": random.choice(["female", "male"], count),
        "daily_benefit": 5 * random.integers(10, 80, count),
        "mode": random.choice(list(MODES), count),
    }
    return pd.DataFrame(columns | {k: random.choice(list(v), count) for k, v in FACTORS.items()})


def in_decimals(applicant):
    """The premium and the instalment, on `DATE`."""
    year, month, day = map(int, applicant["birth_date"].split("-"))
    age = 2027 - year - ((month, day) > (7, 15))  # that of the last birthday, six months on
    amount = Decimal(str(RATES[age, applicant["sex"]])) * int(applicant["daily_benefit"]) / 10
    for key, values in FACTORS.items():
        amount *= Decimal(str(values[applicant[key]]))
    premium = (amount + 25).quantize(Decimal("0.01"), ROUND_HALF_UP)
    share = Decimal(str(MODES[applicant["mode"]]))
    return premium, (premium * share).quantize(Decimal("0.01"), ROUND_HALF_UP)
