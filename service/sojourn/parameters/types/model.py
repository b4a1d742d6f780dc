"""The base of the parameter types that compile to a schedule."""

from collections.abc import Iterator
from dataclasses import replace
from hashlib import sha256
from itertools import repeat
from typing import Generic, Self, TypeVar
from weakref import WeakKeyDictionary

from pydantic import PrivateAttr, ValidationInfo, model_validator

from sojourn.core.arrays import Array
from sojourn.limits import Limits
from sojourn.parameters.compiled.grid import YearInterpolation
from sojourn.parameters.compiled.schedule import AgeBasis, Schedule, TableSchedule
from sojourn.parameters.kit.references import Context
from sojourn.parameters.kit.schema import Parameter
from sojourn.parameters.types.forecast_error import ForecastError

S_co = TypeVar("S_co", bound=Schedule, covariant=True)

_FINGERPRINTS = WeakKeyDictionary[Schedule, bytes]()


class Compiled(Parameter, Generic[S_co]):
    """Compiled once, as it is validated, so that every fault is found before anything is stored."""

    age_basis: AgeBasis | None = None
    """How ages are counted. Sojourn converts none, and warns where two bases meet."""

    _schedule: S_co | None = PrivateAttr(None)

    @property
    def schedule(self) -> S_co:
        # pydantic finds a private attribute only after a failed look-up, which is slow.
        schedule: S_co | None = (self.__pydantic_private__ or {})["_schedule"]
        assert schedule is not None
        return schedule

    @property
    def fingerprint(self) -> bytes:
        """Equal for models that have the same values."""
        if (schedule := self.schedule) not in _FINGERPRINTS:
            # A draw has its model's fields, and values of its own.
            values = b"".join(grid.values.tobytes() for grid in schedule.grids)
            _FINGERPRINTS[schedule] = sha256(self.model_dump_json().encode() + values).digest()
        return _FINGERPRINTS[schedule]

    def compile(self, limits: Limits) -> S_co:
        raise NotImplementedError

    @property
    def uncertainty(self) -> object | None:
        """What its draws are made from; equal for models that come from one fit."""
        return self.forecasts or None

    @property
    def is_fitted(self) -> bool:
        """Whether it has a sampling error."""
        return False

    @property
    def forecasts(self) -> list[ForecastError]:
        """The errors of those that it rests on."""
        return []

    def draws(self, count: int, seed: int) -> Iterator[Self]:
        """Models as other samples, or other futures, might have given them."""
        return repeat(self, count)

    def fitted_mix(self, age: float, year: float | None) -> dict[str, float] | None:
        """The shares of the living states, where a fit gives them."""
        return None

    @model_validator(mode="after")
    def _compile_once(self, info: ValidationInfo) -> Self:
        if self._schedule is None:
            context: Context = info.context  # type: ignore[assignment]
            self._schedule = self.compile(context.limits)
        return self


class AgeTable(Compiled[TableSchedule]):
    """A table whose rows are by age and, optionally, by calendar year."""

    year_interpolation: YearInterpolation = "hold"
    """For calendar years between those listed: keep the earlier year's values, or interpolate."""

    def with_values(self, values: Array) -> Self:
        """A draw: the same fields, and other values in its grid."""
        drawn = self.model_copy()
        drawn._schedule = replace(self.schedule, grid=replace(self.schedule.grid, values=values))
        return drawn
