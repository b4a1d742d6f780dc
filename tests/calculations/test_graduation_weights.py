from pytest import approx

from sojourn import calculate
from tests.support import one


def test_a_row_without_deaths_counts_for_all_its_years():
    def rate_at_60(first):
        values = {60: first, 65: 0.02, 70: 0.03, 75: 0.08}
        rows = [{"age": age, "value": q, "exposure": 1_000} for age, q in values.items()]
        table = {"type": "mortality_table", "measure": "probability", "rows": rows}
        request = {"mortality": table, "method": "gompertz", "last_row_years": 5}
        return one(calculate("graduations", request), "graduated", "rate", age=60)

    assert rate_at_60(0) == approx(rate_at_60(1e-10), rel=1e-6)
