"""Calculating and reading in this process."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sojourn.calculations.engine.plan import plan
from sojourn.calculations.engine.report import with_warnings
from sojourn.calculations.registry import find
from sojourn.documents import read_json
from sojourn.library import frames
from sojourn.library.readings import Reading, as_query, bytes_of, lost_categories
from sojourn.library.requests import Destination, as_body
from sojourn.library.results import Result
from sojourn.limits import MOST_ROWS_INLINE, UNLIMITED
from sojourn.memory import making_many_objects
from sojourn.parameters import builtin
from sojourn.parameters.kit.references import Context, Reference, SetReference
from sojourn.parameters.kit.schema import Parameter
from sojourn.parameters.kit.validation import validate
from sojourn.parameters.types.datasets import Dataset
from sojourn.settings import current_settings

if TYPE_CHECKING:
    from sojourn.library.readings import File


def calculate(calculation: str, request: Mapping[str, Any]) -> Result:
    """Run a calculation, such as "life-tables", on the request that its HTTP route takes.

    A DataFrame may stand wherever rows go, and a Result wherever a model does. References may
    name only built-in parameter sets. Raises InvalidRequestError or CalculationFailedError, whose
    `errors` locate the fields at fault.
    """
    limits = current_settings()
    chosen = find(calculation)
    people = _People()
    body = as_body(chosen.request, request, Destination(people.keep))
    context = Context(limits, people.resolve, source_warnings=people.warnings)
    with making_many_objects():
        planned = plan(chosen, read_json(body, limits), context)
    outcome = planned.execute()
    with making_many_objects():
        return Result(
            tables={name: table.records() for name, table in outcome.tables.items()},
            warnings=outcome.warnings,
            request=people.put_back(planned.resolved()),
            product=with_warnings(outcome.product, outcome.warnings) if outcome.product else None,
            calculation=chosen.name,
            headline=dict(outcome.headline),
        )


class _People:
    """Large DataFrames of people, which pass through a request by reference."""

    def __init__(self) -> None:
        self._kept: dict[str, Dataset] = {}
        self.warnings: list[Any] = []

    def keep(self, dataset: Dataset) -> str:
        current_settings().check("max_upload_rows", len(dataset.frame), "rows")
        name = f"{builtin.PREFIX}frame-{len(self._kept)}"
        dataset.known_as({"ref": name})
        self._kept[name] = dataset
        self.warnings += dataset.source_warnings or []
        return name

    def resolve(self, reference: Reference) -> Parameter:
        if isinstance(reference, SetReference) and reference.ref in self._kept:
            return self._kept[reference.ref]
        return builtin.resolve(reference)

    def put_back(self, document: Any) -> Any:
        if not self._kept or not isinstance(document, dict | list):
            return document
        if isinstance(document, list):
            return [self.put_back(item) for item in document]
        if dataset := self._kept.get(str(document.get("ref"))):
            return _content(dataset)
        return {name: self.put_back(value) for name, value in document.items()}


def read(file: "File", *, exposures: "File | None" = None, **options: Any) -> Reading:
    """Read a table from a path, bytes, an open file or a DataFrame, as an upload does.

    The options are the upload's, such as `type="mortality_table"` and `year=1986`. Pairs may be
    given as a dict: `column={"id": "PTNUM"}`. Raises InvalidRequestError, which names the options
    that would settle whatever the file leaves open.
    """
    from sojourn.readers import options as readers
    from sojourn.readers.read import read as read_bytes

    limits = current_settings()
    fields = as_query(options)
    fields |= {n: [fields[n]] for n in readers.REPEATED if isinstance(fields.get(n), str)}
    given = validate(readers.ReadOptions, fields, Context(UNLIMITED, builtin.resolve))
    data = bytes_of(file)[0]
    second = None if exposures is None else bytes_of(exposures)[0]
    limits.check("max_upload_bytes", len(data) + len(second or b""), "bytes", "/file")
    reading = readers.Reading(given, limits)
    parameter = read_bytes(data, reading, second)
    account = {key: value for key, value in reading.account.items() if value}
    content = _content(parameter)
    return Reading(content, account, reading.warnings + lost_categories(file, content))


def _content(parameter: Parameter) -> dict[str, Any]:
    """Above 20,000 people, its rows are a DataFrame."""
    content = parameter.model_dump(mode="json", exclude_defaults=True)
    if isinstance(parameter, Dataset):
        few = len(parameter.frame) <= MOST_ROWS_INLINE
        content["rows"] = parameter.row_documents() if few else frames.flat(parameter)
    return content
