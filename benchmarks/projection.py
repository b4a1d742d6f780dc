"""A projection's time against its years and scenarios: 11 living states, ages 20 to 110."""

from functools import partial

import sojourn
from benchmarks.measure import peak_megabytes, seconds, show
from sojourn.parameters import builtin

MODEL = builtin.load("builtin.rickayzen-walsh-female").model_dump(mode="json")


def project(years: int, scenarios: int) -> None:
    trends = [{"name": t, "overrides": {"model": {"trends": t}}} for t in "BCDEFGHIJKLMNOPQ"]
    request = {"model": MODEL | {"end_year": 1986 + years}, "scenarios": trends[: scenarios - 1]}
    request |= {"start_year": 1986, "end_year": 1986 + years, "ages": "exact"}
    request |= {"stationary_entrants": 1e5, "outputs": ["totals", "health_expectancies", "balance"]}
    sojourn.calculate("population-projections", request)


if __name__ == "__main__":
    sizes = [(50, 17), (10, 17), (50, 4)]
    whole, fewer_years, fewer_scenarios = seconds(*(partial(project, *s) for s in sizes), repeats=3)
    show("50 years by 17 scenarios, s", whole)
    show("time per year, at 50 years / at 10", whole / fewer_years / 5, at_most=1)
    show("time per scenario, at 17 / at 4", whole / fewer_scenarios * 4 / 17, at_most=1)
    show("peak memory, MB", peak_megabytes(), at_most=500)
