"""The definition of a membership fit: its tables, charts, headline and example."""

from sojourn.calculations.ageing.membership_fits.compute import fit_case, size_of
from sojourn.calculations.ageing.membership_fits.request import MembershipFitRequest
from sojourn.calculations.ageing.membership_fits.tables import MEMBERSHIP_FIT_TABLES
from sojourn.calculations.engine.batches import one_by_one
from sojourn.calculations.engine.charts import Chart
from sojourn.calculations.engine.definition import Calculation
from sojourn.calculations.engine.headlines import (
    Headline,
    figures,
)

MEMBERSHIP_FITS = Calculation(
    name="membership-fits",
    title="Membership fit",
    summary="Grade of Membership profiles, and each person's scores",
    request=MembershipFitRequest,
    makes=("membership_profiles", "membership_model"),
    tables=MEMBERSHIP_FIT_TABLES,
    charts=(
        Chart(
            "bars",
            "Mean scores",
            "mean_scores",
            "profile",
            ("mean_score",),
            "Mean score",
            "scenario",
        ),
        Chart(
            "lines",
            "Information criteria",
            "summary",
            "profiles",
            ("aic", "bic"),
            "Lower is better",
            panels="scenario",
        ),
    ),
    headline=Headline(
        figures("summary", "profiles", "aic", pick=lambda rows: rows.columns["chosen"]),
        ("{profiles} profiles are kept, with an AIC of {aic}",),
    ),
    size=size_of,
    compute=lambda cases, report: one_by_one(cases, lambda case: fit_case(case, report)),
    targets=(),
    example={
        "label": "Two made-up people, scored on the paper's Table 2.1",
        "profiles": {"ref": "builtin.manton-profiles-1984"},
        "data": {
            "type": "responses",
            "rows": [
                {
                    "id": "a",
                    "answers": {
                        "bathing": "no",
                        "heavy_work": "yes",
                        "managing_money": "yes",
                        "climbing": "some",
                    },
                },
                {
                    "id": "b",
                    "answers": {
                        "bathing": "yes",
                        "dressing": "yes",
                        "heavy_work": "yes",
                        "climbing": "very_difficult",
                    },
                },
            ],
        },
    },
)
