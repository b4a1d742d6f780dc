"""Grouping scenarios into batches that the core computes at once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager

from numpy.linalg import LinAlgError

from sojourn.calculations.engine.definition import Case, R
from sojourn.core.arrays import NumericalError
from sojourn.errors import CalculationFailedError, InvalidRequestError, SojournError
from sojourn.parameters.types.scenarios import BASE

_CELLS_IN_A_BATCH = 2_000_000


def batches(
    cases: Sequence[Case[R]], shape: Callable[[R], Hashable], cells: Callable[[R], float]
) -> Iterator[Sequence[Case[R]]]:
    """Cases whose requests have the same `shape`, as many at a time as memory allows."""
    if len(cases) == 1:
        yield cases
        return
    shapes: dict[int, Hashable] = {}
    groups: dict[Hashable, list[Case[R]]] = defaultdict(list)
    for case in cases:
        if id(case.request) not in shapes:
            shapes[id(case.request)] = shape(case.request)
        groups[shapes[id(case.request)]].append(case)
    for group in groups.values():
        widest = max(map(cells, {id(case.request): case.request for case in group}.values()))
        size = max(1, int(_CELLS_IN_A_BATCH // max(widest, 1)))
        for start in range(0, len(group), size):
            yield group[start : start + size]


def in_batches(
    cases: Sequence[Case[R]],
    shape: Callable[[R], Hashable],
    cells: Callable[[R], float],
    compute: Callable[[Sequence[Case[R]]], None],
) -> None:
    """Compute each batch. An error names the first scenario that causes it."""
    for batch in batches(cases, shape, cells):
        _blaming(batch, compute)


def one_by_one(cases: Sequence[Case[R]], compute: Callable[[Case[R]], None]) -> None:
    """For work that is a batch of its own in each scenario, such as a fit or a simulation."""
    for case in cases:
        _blaming([case], lambda batch: compute(batch[0]))


def _blaming(batch: Sequence[Case[R]], compute: Callable[[Sequence[Case[R]]], None]) -> None:
    try:
        with blamed(batch[0].name if len(batch) == 1 else BASE):
            compute(batch)
    except (InvalidRequestError, CalculationFailedError):
        if len(batch) > 1:
            _blaming(batch[: len(batch) // 2], compute)
            _blaming(batch[len(batch) // 2 :], compute)
        raise
    for case in batch:
        case.advance(1)


@contextmanager
def blamed(scenario: str) -> Iterator[None]:
    """Any error inside names the scenario."""
    try:
        yield
    except (NumericalError, LinAlgError) as error:
        raise _in_scenario(CalculationFailedError(str(error), ""), scenario) from None
    except (InvalidRequestError, CalculationFailedError) as error:
        raise _in_scenario(error, scenario) from None


def _in_scenario(error: SojournError, name: str) -> SojournError:
    return error if name == BASE else error.after(f"in the scenario {name!r}, ")
