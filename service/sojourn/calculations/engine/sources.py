"""The table that says what a result's intervals allow for."""

from collections.abc import Mapping

from sojourn.calculations.engine.report import Named, Report
from sojourn.calculations.engine.tables import Row, TableSpec

FIT = "sampling error of the fitted model"
SURVEY = "sampling error of prevalence"
DEATHS = "chance in the counts of deaths"
FORECAST = "a forecast's yearly shocks, and the error in its drift"
_AGE_PATTERN = "error in a forecast's pattern by age"
_MODEL = "error in the form of the model"


class IntervalSource(Row):
    """The sources of uncertainty, and whether the intervals allow for each."""

    source: str
    """What may be other than estimated."""
    included: bool
    """Whether the intervals are wider for it."""


SOURCES = TableSpec("interval_sources", IntervalSource, ("source",), usual=False)


def report_sources(case: Named, report: Report, included: Mapping[str, bool]) -> None:
    never = [_AGE_PATTERN, _MODEL] if FORECAST in included else [_MODEL]
    sources = {**included, **dict.fromkeys(never, False)}
    report.add(SOURCES.name, [case], {"source": list(sources)}, included=list(sources.values()))
