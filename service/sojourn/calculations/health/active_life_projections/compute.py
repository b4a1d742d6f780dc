"""Beekman and Frye's (1991) two projections of active life expectancy."""

from collections.abc import Sequence

import numpy as np

from sojourn.calculations.engine.definition import Case, Size
from sojourn.calculations.engine.report import Report
from sojourn.calculations.health.active_life_projections.request import ActiveLifeRequest
from sojourn.core.tolerances import ROUNDING

_OPERATIONS_ON_A_CELL = 50


def compute_batch(cases: Sequence[Case[ActiveLifeRequest]], report: Report) -> None:
    periods = np.array([[case.request.gain_period] for case in cases])
    for place, (name, wanted) in enumerate(cases[0].request.shape()):
        years = np.array(wanted)
        chosen = [case.request.alternatives[place] for case in cases]
        series = [
            np.array(sorted((row.year, row.value) for row in a.life_expectancies)) for a in chosen
        ]
        life = np.array([np.interp(years, *points.T) for points in series])[:, None]
        first_year, first_life = np.array([points[0] for points in series]).T[..., None]
        share, gain = np.array([(a.share, a.gain) for a in chosen], dtype=float).T[..., None]
        unbounded = np.stack(
            [share * life[:, 0], share * first_life + gain * (years - first_year) / periods], axis=1
        )
        active = np.clip(unbounded, 0, life)
        for index in np.flatnonzero(
            (np.abs(active - unbounded) > ROUNDING).any(axis=(1, 2))
        ).tolist():
            cases[index].warn(
                "gain_capped", f"in {name!r}, active years were kept between 0 and life expectancy"
            )
        report.add(
            "projections",
            cases,
            {"alternative": [name] * 2, "method": ["fixed_share", "fixed_gain"]},
            {"year": years},
            life_expectancy=life,
            active_years=active,
            dependent_years=life - active,
            keep=~np.isnan(active),
        )


def size_of(request: ActiveLifeRequest, report: Report) -> Size:
    """An order of magnitude is enough: it only decides what is too large, or must be a job."""
    cells = request.cells()
    return Size(rows=cells, work=_OPERATIONS_ON_A_CELL * cells, cells=cells)
