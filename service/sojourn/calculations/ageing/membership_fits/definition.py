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
            table="mean_scores",
            x="profile",
            y=("mean_score",),
            unit="Mean score",
            series="scenario",
        ),
        Chart(
            "lines",
            "Information criteria",
            table="summary",
            x="profiles",
            y=("aic", "bic"),
            unit="Lower is better",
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
