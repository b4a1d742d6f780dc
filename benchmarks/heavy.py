"""A heavy request for each calculation, and for each way in which one grows."""

import json
from collections.abc import Iterator

import numpy as np

from benchmarks.limits import chain
from benchmarks.portfolio import book
from tests.calculations.panels import fit_request, simulate
from tests.support import ROOT, mortality, prevalence, records
from tests.valuation.contracts import every_term


def example(name: str) -> tuple[str, dict]:
    request = json.loads((ROOT / "examples" / f"{name}.json").read_text())
    return name.partition(".")[0], request | {"scenarios": []}


def repeated(request: dict, times: int) -> dict:
    return request | {"scenarios": [{"name": f"s{number}"} for number in range(times)]}


def _with(name: str, **fields: object) -> tuple[str, dict]:
    calculation, request = example(name)
    return calculation, request | fields


def _many_people(name: str, copies: int) -> tuple[str, dict]:
    calculation, request = example(name)
    rows = request["data"]["rows"]
    more = [row | {"id": f"{row['id']}-{copy}"} for copy in range(copies) for row in rows]
    return calculation, request | {"data": request["data"] | {"rows": more}}


def _policies(count: int) -> dict:
    rows = records(book(count))
    return {"type": "policies", "rows": [{"attributes": {"sex": r.pop("sex")}} | r for r in rows]}


def monthly_sullivan() -> dict:
    ages = np.arange(1_200) / 12
    rates = mortality(zip(ages, 1e-4 * np.exp(0.08 * ages), strict=True), "rate")
    return {"mortality": rates, "prevalence": prevalence(zip(ages, ages / 200, strict=True))}


def _by_onset() -> dict:
    request = every_term({"ends_policy": False})
    rows = request["termination"]["rows"]
    request["termination"]["rows"] = [row | {"onset_age": a} for a in (60, 75, 85) for row in rows]
    return request


def _answers(people: int) -> dict:
    yes = np.random.default_rng(1).random((people, 16)) < np.linspace(0.1, 0.9, people)[:, None]
    rows = [
        {"id": person, "answers": {f"q{item}": int(said) for item, said in enumerate(row)}}
        for person, row in enumerate(yes)
    ]
    return {"data": {"type": "responses", "rows": rows}, "profile_counts": [3]}


def heavy_requests() -> Iterator[tuple[str, str, dict]]:
    """Each one's description, calculation and request."""
    yield "30 states", "life-tables", chain(30, 100, 30)
    yield "monthly ages", "sullivan", repeated(monthly_sullivan(), 200)
    yield "every term", "valuations", every_term()
    yield "two settings, by onset age", "valuations", _by_onset()
    yield "500,000 paths", *_with("simulations.couple", paths=500_000)
    yield "200 policies", *_with("portfolio-valuations.three-policies", policies=_policies(200))
    yield "50,000", *_with("portfolio-valuations.three-policies", policies=_policies(50_000))
    yield "20,000 people", "panel-fits", fit_request(simulate(20_000, 1))
    yield "many visits", *_many_people("risk-factor-fits.illustrative", 300)
    yield "5,000 people", "membership-fits", _answers(5_000)
    yield "32 starts", *_with("prevalence-calibrations.illustrative", starts=32)
    yield "5,000 draws", *_with("mortality-forecasts.lee-carter", draws=5_000)
    yield "150 years", *_with("population-projections.illustrative-2036", end_year=2136)
