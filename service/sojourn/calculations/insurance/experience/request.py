"""What an experience study is given."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.calculations.engine.definition import Request
from sojourn.calculations.engine.groups import require_free
from sojourn.calculations.insurance.experience.tables import GroupExperience
from sojourn.calculations.insurance.portfolio.request import PortfolioBasis
from sojourn.core.arrays import Array
from sojourn.parameters.kit.marks import Holds
from sojourn.parameters.kit.references import Referable
from sojourn.parameters.kit.schema import Column, Date, FieldError, Name, listing, require_distinct
from sojourn.parameters.types.basis import BY_CLASS
from sojourn.parameters.types.histories import Census, Claims
from sojourn.parameters.types.rate_factors import SCALES, Scale

EARLIEST, LATEST = "1850-01-01", "2199-12-31"
_LAST_BAND: dict[Scale, int] = dict.fromkeys(SCALES, 360) | {"calendar_year": 2200, "duration": 100}

Width = Annotated[float, Field(ge=0.019, le=1_000)]
Starts = Annotated[
    list[Annotated[float, Field(ge=0, le=2_200)]], Field(min_length=1, max_length=200)
]


class StudyRequest(Request):
    usual = ("claims", "start_date", "bases", "group_by", "bands")

    census: Annotated[Census, Referable()]
    """The policies, in force or ended."""
    claims: Annotated[Claims, Referable()] | None = None
    """Their claims. Outside them, a life is in the model's first state."""
    start_date: Date | None = None
    """The window's first day. Default: that of the earliest issue."""
    end_date: Date
    """The last day studied."""
    bases: Annotated[list[PortfolioBasis], Field(max_length=100), BY_CLASS] = []
    """What was expected, as in a portfolio. Without any, the observed rates are given."""
    group_by: Annotated[list[Column], Field(max_length=6)] = []
    """Attributes of the census; or `age`, `issue_age`, `policy_year`, `calendar_year`, `onset_age`
    or `duration`, which is the time in claim."""
    bands: dict[Name, Width | Starts] = {}
    """For any of those six: the width of its bands in years, or where each starts. Default 1."""
    exposure: Literal["central", "annual"] = "central"
    """`central` is time lived. `annual` exposes whoever makes a move to the end of that year: of
    the first of `policy_year`, `calendar_year` and `age` in `group_by`, or else the policy's."""
    elimination_days: Annotated[int, Field(ge=0, le=3_653)] = 0
    """Where the file has only claims that lasted so long. Shorter ones are then left out of actual
    and expected alike."""
    other_reasons: Annotated[list[Name], Field(max_length=100)] = []
    """The end reasons that are known to be no move, and so raise no warning."""
    confidence: Annotated[float, Field(ge=0.5, le=0.9999), Holds.PERCENT] = 0.95
    """Of the intervals, as a fraction."""
    credibility: Literal["limited_fluctuation", "buhlmann", "full"] = "limited_fluctuation"
    """`limited_fluctuation` draws each ratio towards 1, and `buhlmann` towards the move's own."""
    full_credibility: Annotated[float, Field(gt=0, le=1e9)] = 1_082
    """The events at which limited fluctuation gives full weight."""
    regression: Annotated[list[Name], Field(max_length=6)] = []
    """Those of `group_by` whose factors are also to be estimated together."""
    revise_by: Literal["credibility", "regression"] = "credibility"
    """Which factors the revised basis takes."""

    @property
    def scales(self) -> list[Scale]:
        """Those in `group_by`."""
        return [name for name in SCALES if name in self.group_by]

    @property
    def attributes(self) -> list[str]:
        """The rest of it."""
        return [name for name in self.group_by if name not in SCALES]

    def band_starts(self, scale: Scale) -> Array:
        given, first = self.bands.get(scale, 1), float(scale == "policy_year")
        if isinstance(given, list):
            return np.unique([first, *given])
        return np.round(np.arange(first, _LAST_BAND[scale], given), 9)

    def group_columns(self) -> dict[str, type]:
        return {name: float if name in SCALES else str for name in self.group_by}

    def further_outputs(self) -> list[str]:
        return ["regression"] if self.regression else []

    def adjustable(self, targets: tuple[str, ...]) -> list[str]:
        return ["model", *(basis.name for basis in self.bases), "lapse"] if self.bases else []

    @model_validator(mode="after")
    def _window(self) -> Self:
        for field, day in (("start_date", self.start_date), ("end_date", self.end_date)):
            if day and not EARLIEST <= day <= LATEST:
                raise FieldError(f"must be from {EARLIEST} to {LATEST}", field)
        if self.end_date < (self.start_date or EARLIEST):
            raise FieldError("is before start_date", "end_date")
        return self

    @model_validator(mode="after")
    def _known_groups(self) -> Self:
        known = [*SCALES, *self.census.further()]
        require_distinct(self.group_by, "the name", "group_by")
        require_distinct(self.regression, "the name", "regression")
        for index, name in enumerate(self.group_by):
            require_free(name, GroupExperience, "group_by", index)
            if name not in known:
                raise FieldError(f"must be one of {listing(known, 30)}", "group_by", index)
        for name, given in self.bands.items():
            if name not in self.scales:
                raise FieldError(
                    f"must be in group_by, and one of {listing(SCALES)}", "bands", name
                )
            values: Any = np.atleast_1d(given)
            if name != "duration" and (values % 1).any():
                raise FieldError("needs whole years", "bands", name)
        for index, name in enumerate(self.regression):
            if name not in self.group_by:
                raise FieldError("must also be in group_by", "regression", index)
        if self.revise_by == "regression" and not (self.regression and self.bases):
            raise FieldError("needs regression and bases", "revise_by")
        return self

    @model_validator(mode="after")
    def _usable_bases(self) -> Self:
        require_distinct((basis.name for basis in self.bases), "the name", "bases", "name")
        known = list(self.census.further())
        for index, basis in enumerate(self.bases):
            first, own = self.bases[0].model.schedule.states, basis.model.schedule.states
            if (own.names[0], {*own.living_names}) != (first.names[0], {*first.living_names}):
                detail = f"must have the first basis's living states: {listing(first.living_names)}"
                raise FieldError(detail, "bases", index, "model")
            if basis.name in ("model", "lapse"):
                raise FieldError("is kept for adjustments of every basis", "bases", index, "name")
            for name in basis.when.keys() - known:
                detail = f"the census's attributes are {listing(known) or 'none'}"
                raise FieldError(detail, "bases", index, "when", name)
        return self
