"""A manual's cells, each as a new policy to be priced."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.calculations.engine.batches import in_batches
from sojourn.calculations.engine.definition import Case
from sojourn.calculations.insurance.policy.doubts import warn_of_fixed_settings
from sojourn.calculations.insurance.policy.lives import Lives, shape_of
from sojourn.calculations.insurance.policy.request import ContractRequest, Policy
from sojourn.calculations.insurance.policy.sizes import cells_of
from sojourn.calculations.insurance.profit.compute import premiums_for_margin
from sojourn.calculations.insurance.profit.request import ProfitTestRequest
from sojourn.calculations.insurance.solving.premiums import summary
from sojourn.calculations.insurance.solving.solver import Solved, solve
from sojourn.calculations.pricing.manuals.request import ClassBasis, RateManualRequest
from sojourn.core.arrays import Array
from sojourn.errors import CalculationFailedError, InvalidRequestError
from sojourn.limits import Limits
from sojourn.parameters.compiled.rate_grid import AGE, Value, in_words
from sojourn.parameters.types.basis import basis_fields
from sojourn.parameters.types.product import Product

Batch = Sequence[Case[Any]]


def new_policy(
    request: RateManualRequest, basis: ClassBasis, product: Product, age: float
) -> ContractRequest:
    policy = Policy.model_construct(age=float(age), year=request.year)
    fields: dict[str, Any] = basis_fields(basis) | {"policy": policy, "product": product}
    if request.target_margin is None:
        return ContractRequest.model_construct(
            **fields, target_loss_ratio=request.target_loss_ratio
        )
    tested = request.model_dump(include={"target_margin", "risk_discount_rate", "reserve_method"})
    return ProfitTestRequest.model_construct(**fields, **tested, reserve_basis=basis.reserve_basis)


class Cells:
    """Arrays are `[cell]`."""

    def __init__(self, case: Case[RateManualRequest], limits: Limits):
        request = self._request = case.request
        self._limits, self._advance = limits, case.advance
        self.applicants: list[dict[str, Value]] = []
        self._cases: list[Case[Any]] = []
        for basis in request.bases:
            given = case.adjustments
            adjustments = {
                "model": [*given.get("model", ()), *given.get(basis.name, ())],
                "lapse": given.get("lapse", ()) if basis.lapse else (),
            }
            # The caller names the scenario in an error, and the cell is named here.
            own = replace(case, name="base", adjustments=adjustments, advance=lambda _: None)
            for choices, product in request.products.items():
                chosen = dict(
                    zip((option.name for option in request.options), choices, strict=True)
                )
                for age in request.ages.every:
                    self.applicants.append({AGE: float(age), **basis.when, **chosen})
                    policy: Any = new_policy(request, basis, product, age)
                    self._cases.append(replace(own, index=len(self._cases), request=policy))
        warn_of_fixed_settings(self._cases)
        self._done = 0

    def needed(self) -> Array:
        """The premiums that meet the target."""
        if self._request.target_margin is not None:
            return self._each(lambda batch: premiums_for_margin(batch, self._limits))
        return self._solving(lambda solved, _: solved.premium(self._request.target_loss_ratio))

    def loss_ratios(self, premiums: Array) -> Array:
        def at_premium(solved: Solved, places: list[int]) -> Array:
            own = premiums[places]
            return summary(solved.lives.contract, solved.at(own).values, own)["loss_ratio"]

        return self._solving(at_premium)

    def _solving(self, figure: Callable[[Solved, list[int]], Array]) -> Array:
        def of_batch(batch: Batch) -> dict[int, float]:
            found: dict[int, float] = {}
            for solved in solve(Lives(batch), None, self._limits):
                places = [case.index for case in solved.lives.cases]
                found.update(zip(places, figure(solved, places), strict=True))
            return found

        return self._each(of_batch)

    def _each(self, of_batch: Callable[[Batch], dict[int, float]]) -> Array:
        found = np.empty(len(self._cases))

        def fill(batch: Batch) -> None:
            try:
                figures = of_batch(batch)
            except (InvalidRequestError, CalculationFailedError) as error:
                raise self._blaming(error, batch[0].index) from None
            found[list(figures)] = list(figures.values())
            self._done += len(batch)
            self._advance(self._done / (2 * len(found)))

        in_batches(self._cases, shape_of, cells_of, fill)
        return found

    def described(self, cell: int) -> str:
        return ", ".join(f"{name} {in_words(own)}" for name, own in self.applicants[cell].items())

    def _blaming(self, error: InvalidRequestError | CalculationFailedError, cell: int) -> Exception:
        pointer = error.errors[0].pointer if error.errors else ""
        field = pointer.partition("/")[2].partition("/")[0]
        if field in ClassBasis.model_fields:
            pointer = f"/bases/{cell * len(self._request.bases) // len(self._cases)}{pointer}"
        elif field == "policy":
            pointer = "/year" if pointer.endswith("year") else "/ages"
        return type(error)(f"for {self.described(cell)}: {error.detail}", pointer)
