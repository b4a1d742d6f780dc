"""The one definition from which a calculation's route, record, replay and command all come."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import Field, model_validator

from sojourn.calculations.engine.charts import Chart, Layout
from sojourn.calculations.engine.corrections import Correction
from sojourn.calculations.engine.headlines import Headline
from sojourn.calculations.engine.report import Report, Task
from sojourn.calculations.engine.tables import TableSpec
from sojourn.core.searches import Ending, Searches
from sojourn.parameters.compiled.basis import Basis
from sojourn.parameters.compiled.schedule import Schedule
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.schema import ONE_LINE, FieldError, Name, Schema, Warn, require_distinct
from sojourn.parameters.types.scenarios import BASE, Adjustment, Scenario

Label = Annotated[str, Field(max_length=200, pattern=ONE_LINE)]
TagName = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f:=]*$")]


class Request(Schema):
    """The fields that every calculation takes."""

    shown_in: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The optional fields that change nothing but some tables."""

    of_a_person: ClassVar[tuple[str, ...]] = ()
    """The fields, other than rows about people, that are personal data."""

    label: Label | None = None
    """A name for the run, by which it can be found."""
    tags: Annotated[dict[TagName, Label], Field(max_length=50)] = {}
    """Names and values by which the run can be found. A name holds no `:` or `=`."""
    outputs: Annotated[list[Annotated[Name, Holds.TABLE]], Field(min_length=1)] | None = None
    """The result tables wanted. Default: all the usual ones."""
    scenarios: list[Scenario] = []
    """Variants of the request, computed beside it."""

    @model_validator(mode="after")
    def _distinct_scenarios(self) -> Self:
        names = [scenario.name for scenario in self.scenarios]
        if BASE in names:
            raise FieldError(
                "the name 'base' belongs to the request as given",
                "scenarios",
                names.index(BASE),
                "name",
            )
        require_distinct(names, "the scenario", "scenarios", "name")
        return self

    def adjustable(self, targets: tuple[str, ...]) -> list[str]:
        """Those of the calculation's targets that this request has."""

        def field(holder: Any, name: str) -> Any:
            return getattr(holder, name, None)

        return [target for target in targets if reduce(field, target.split("."), self)]

    @property
    def inherited(self) -> set[str]:
        """The fields whose values another field gives."""
        return set()

    def further_outputs(self) -> list[str]:
        """The tables that this request makes usual."""
        return []

    def group_columns(self) -> Mapping[str, type]:
        """The columns that grouped tables gain."""
        return {}

    def derived_defaults(self) -> dict[str, Any]:
        """The values that the calculation takes for fields whose default depends on others."""
        return {}


R = TypeVar("R", bound=Request)


@dataclass(frozen=True, eq=False)
class Case(Generic[R]):
    """One scenario: the request with its overrides, and the adjustments of each target."""

    index: int
    name: str
    request: R
    adjustments: Mapping[str, Sequence[tuple[str, Adjustment]]]
    warn: Warn
    advance: Callable[[float], None]
    """Takes the fraction of the scenario that is done. It raises if the run has been cancelled."""
    corrected: Callable[[Correction], None]
    """Notes that the scenario takes a path on which an earlier release went wrong."""
    searches: Searches

    def basis(self, schedule: Schedule, target: str = "model") -> Basis:
        pointer = "/" + target.replace(".", "/")
        return Basis(schedule, self.adjustments.get(target, ()), self.warn, pointer)


@dataclass(frozen=True)
class Printed:
    """What a stored run shows of one scenario."""

    rows: Callable[[str], list[dict[str, Any]]]
    """Its rows in the table of that name; none if the table was not asked for."""
    product: Mapping[str, Any] | None
    """The model that it made, if it is the base scenario."""


@dataclass(frozen=True)
class Size:
    """What one scenario needs, estimated before it is computed."""

    rows: float
    work: float
    """In operations on one cell of an array, roughly."""
    cells: float
    """In its largest array."""
    further_seconds: float = 0
    """Time that `work` leaves out, such as a search's many small steps. No limit but that on a
    caller's wait counts it, since a job that one release takes, the next must take too."""


@dataclass(frozen=True)
class Calculation(Generic[R]):
    name: str
    title: str
    """What a person would call it."""
    summary: str
    request: type[R]
    tables: tuple[TableSpec, ...]
    charts: tuple[Chart, ...]
    size: Callable[[R, Report], Size]
    compute: Callable[[Sequence[Case[R]], Report], None]
    """Fills the report from the cases, and touches nothing else."""
    example: Mapping[str, Any]
    headline: Headline
    leading: tuple[Layout, ...] = ()
    """Reports and workbooks open with the first of these that has rows."""
    tasks: Callable[[Sequence[Case[R]], Report], Sequence[Task]] | None = None
    """The list that `compute` gives to `Report.results_of`, if its work can be shared out."""
    targets: tuple[str, ...] = ("model",)
    """The fields that adjustments may act on. The first is the default."""
    makes: tuple[str, ...] = ()
    """The types of model or table that it can make, for `{"run": id}` to refer to."""
    endings: Callable[[Printed], list[Ending]] | None = None
    """Where its searches ended, read from a run of release 0.1.0, which did not keep that."""
    is_tiny: Callable[[Any], bool] | None = None
    """Whether a request, not yet checked, is one of those that come by the million. They are done
    and stored together."""
    is_offer: bool = False
    """Whether the approvals that a run used must still hold at the moment that it is stored."""

    def table(self, name: str) -> TableSpec:
        return next(spec for spec in self.tables if spec.name == name)
