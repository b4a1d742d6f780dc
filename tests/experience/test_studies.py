"""Experience studies, beside worked figures, a count of days, actxps and simulated truth."""

import calendar
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sojourn import calculate, read
from tests.experience.lives import BASIS, MODEL, WINDOW, histories
from tests.support import assert_refused, codes, frame, laws, post, public, table

STATES = ["healthy", "sick", "dead"]
ONSETS = {69: 0.1, 70: 0.2, 71: 0.3, 72: 0.4, 73: 0.5}
WORKED = {
    "name": "all",
    "interest": 0.04,
    "model": table(
        {
            ("healthy", "sick"): ONSETS.get,
            ("healthy", "dead"): 0.05,
            ("sick", "healthy"): 0.5,
            ("sick", "dead"): 0.3,
        },
        ages=ONSETS,
        states=STATES,
    ),
    "selection": [{"from": "healthy", "to": "sick", "factors": [0.5]}],
}


def policy(id, born="1951-01-01", issued="2016-01-01", ended=None, reason=None, **more):
    row = {"id": id, "birth_date": born, "issue_date": issued}
    return row | {"end_date": ended, "end_reason": reason} | more


def claim(id, start, end=None, **more):
    return {"id": id, "start_date": start, "end_date": end} | more


def study(policies, claims=(), **fields):
    request = {"census": {"type": "census", "rows": policies}, "bases": [WORKED]}
    request |= {"claims": {"type": "claims", "rows": list(claims)}} if claims else {}
    return request | {"start_date": "2021-01-01", "end_date": "2022-12-31"} | fields


def worked(copies=1, **fields):
    policies, claims = [], []
    for n in range(0, 4 * copies, 4):
        policies += [policy(n), policy(n + 1, "1950-07-02"), policy(n + 3, "1950-01-01")]
        policies.append(policy(n + 2, issued="2021-07-02", ended="2022-10-01", reason="dead"))
        claims += [
            claim(n + 1, "2021-10-01", "2022-04-01", state="sick"),
            claim(n + 3, "2022-07-02"),
        ]
    return study(policies, claims, **fields)


def moves(result, name="experience"):
    return frame(result, name).set_index("move")


def run(request):
    return calculate("experience-studies", request)


def test_the_worked_figures(api):
    found = post(api, "experience-studies", worked())
    onset = moves(found).loc["healthy to sick"]
    assert list(onset[["exposure", "expected", "ratio"]]) == approx([6.25, 1.65, 1.212], rel=5e-3)
    assert moves(found)["actual"].tolist() == [2, 1, 1, 0] and not codes(found)
    many = moves(run(worked(200))).loc[
        "healthy to sick", ["lower", "upper", "credibility", "factor"]
    ]
    assert list(many) == approx([1.096, 1.337, 0.608, 1.129], rel=5e-3)
    observed = moves(run(worked(bases=[]))).loc["healthy to sick"]
    assert observed["rate"] == approx(2 / 6.25, rel=5e-3) and pd.isna(observed["expected"])


def whole_years(start, day):
    last = calendar.monthrange(day.year, start.month)[1]
    return day.year - start.year - ((day.month, day.day) < (start.month, min(start.day, last)))


def near(*days):
    return st.builds(
        lambda day, off: day + timedelta(off), st.sampled_from(days), st.integers(-2, 2)
    )


@given(
    st.lists(
        st.tuples(
            near(date(1948, 2, 29), date(1950, 1, 1)),
            near(date(2016, 2, 29), date(2019, 12, 31), date(2020, 2, 29)),
            near(date(2020, 3, 3), date(2021, 2, 28), date(2024, 2, 29), date(2024, 12, 31)),
            st.sampled_from(["dead", "lapse"]),
        ),
        min_size=1,
        max_size=8,
    ),
    near(date(2020, 2, 29), date(2020, 1, 1)),
    near(date(2024, 2, 29), date(2024, 12, 31)),
)
def test_exposure_and_events_are_those_of_a_count_of_days(lives, first, last):
    lives = [*lives, (date(1950, 6, 1), date(2015, 6, 1), date(2023, 6, 5), "dead")]
    days, events = Counter(), Counter()
    for born, issued, ended, reason in lives:
        eve = ended - timedelta(1)
        renewal = (
            reason == "lapse"
            and ended > issued
            and whole_years(issued, ended) > whole_years(issued, eve)
        )
        day = issued
        while day <= (eve if renewal else ended):
            cell = whole_years(born, day), whole_years(issued, day) + 1, day.year
            days[cell] += first <= day <= last
            day += timedelta(1)
        events[(*cell, reason)] += first <= ended <= last
    rows = [policy(n, *map(str, life)) for n, life in enumerate(lives)]
    by = ["age", "policy_year", "calendar_year"]
    window = {"start_date": str(first), "end_date": str(last)}
    found = frame(run(study(rows, bases=[], group_by=by, **window)), "experience")
    deaths = found[found["to"] == "dead"].set_index(by)["exposure"]
    assert (365.25 * deaths[deaths > 0]).to_dict() == approx(dict(+days))
    actual = found.set_index([*by, "to"])["actual"]
    assert actual[actual > 0].to_dict() == dict(+events)


@pytest.mark.parametrize("scale", ["policy_year", "age", "calendar_year"])
@pytest.mark.parametrize("exposure", ["central", "annual"])
def test_many_lives_on_one_clock_have_the_exposure_of_their_days(scale, exposure):
    """So many share each origin that their whole years are counted together."""
    rng = np.random.default_rng(3)
    first, last = date(2019, 7, 1), date(2024, 6, 30)
    rows, years, by_amount = [], Counter(), Counter()
    for _ in range(12):
        born = date(1952, 2, 27) + timedelta(int(rng.integers(5)))
        issued = date(2016, 2, 27) + timedelta(int(rng.integers(5)))
        ended = date(2019, 7, 5) + timedelta(int(rng.integers(2000)))
        amount = rng.integers(3) / 10
        origin = {"policy_year": issued, "age": born, "calendar_year": date(1, 1, 1)}[scale]
        days = [date(2018, 1, 1) + timedelta(n) for n in range(3000)]
        cells = {day: whole_years(origin, day) + (scale != "age") for day in days}
        lengths = Counter(cells.values())
        for day, cell in cells.items():
            if first <= day <= min(ended, last):
                share = 20 / (lengths[cell] if exposure == "annual" else 365.25)
                years[cell] += share
                by_amount[cell] += share * amount
        rows += [(str(born), str(issued), str(ended), "moved", amount)] * 20
    rows = [policy(n, *own[:4], amount=own[4]) for n, own in enumerate(rows)]
    window = {"start_date": str(first), "end_date": str(last), "other_reasons": ["moved"]}
    request = study(rows, bases=[], group_by=[scale], exposure=exposure, **window)
    # One death makes a move to report, and its life is left out by its own group.
    request["census"]["rows"].append(
        policy("x", "1952-02-28", "2016-02-28", "2020-01-01", "dead", attributes={"extra": "yes"})
    )
    request["group_by"].append("extra")
    found = frame(run(request), "experience")
    found = found[found["extra"] != "yes"].set_index(scale)
    assert found["exposure"].to_dict() == approx(dict(years))
    assert found["exposure_amount"].to_dict() == approx(dict(by_amount))


def test_expected_is_the_integral_of_a_law_with_its_trend():
    model = laws({("healthy", "dead"): (0, 1e-5, 0.11)}, ["healthy", "dead"])
    trend = [{"annual_change": -0.02, "base_year": 2021}]
    basis = {"name": "all", "model": model, "interest": 0, "improvement": trend}
    lives = [policy(1, "1950-07-02", amount=3), policy(2, "1941-01-01", amount=1)]
    (found,) = run(study(lives, bases=[basis])).tables["experience"]
    pace = 0.11 + np.log(0.98)
    each = 1e-5 * np.exp(0.11 * np.array([70 + 183 / 365, 80])) * np.expm1(2 * pace) / pace
    each *= 365 / 365.25
    assert [found["expected"], found["expected_amount"]] == approx(
        [each.sum(), each @ [3, 1]], 2e-5
    )


SETTINGS = {
    "name": "all",
    "interest": 0.04,
    "model": laws(
        {
            **{("well", to): 0.1 for to in ("home", "facility", "dead")},
            **{("home", to): 0.2 for to in ("well", "facility", "dead")},
            ("facility", "dead"): 0.5,
        },
        ["well", "home", "facility", "dead"],
    ),
    "termination": {
        "states": ["home", "facility"],
        "rows": [{"duration": 0, "factor": 2}, {"duration": 1, "factor": 1}],
    },
}


@pytest.mark.parametrize("moved", ["2021-06-30", "2021-07-01"])
def test_a_claims_clock_runs_on_through_its_settings(moved):
    stays = [
        claim(1, moved, "2022-06-30", state="facility"),
        claim(1, "2020-12-31", "2021-06-30", state="home"),
    ]
    lives = [policy(1, ended="2022-06-30", reason="Deceased")]
    found = run(study(lives, stays, bases=[SETTINGS], group_by=["duration", "onset_age"]))
    dying = frame(found, "experience", move="facility to dead")
    assert dying[["duration", "onset_age", "actual"]].to_numpy().tolist() == [
        [0, 69, 0],
        [1, 69, 1],
    ]
    assert dying["expected"].tolist() == approx([0.5, 0.25], rel=0.02)
    actual = moves(found, "summary")["actual"]
    assert actual[actual > 0].to_dict() == {"home to facility": 1, "facility to dead": 1}
    assert codes(found) == {"codes_assumed"}


def test_bad_rows_are_rejected_and_every_row_is_accounted_for(api):
    lives = [
        policy(1),
        policy(2, ended="2015-01-01"),
        policy(3, ended="2022-01-05", reason="spent"),
    ]
    lives += [policy(4, issued="2024-01-01"), policy(5), policy(5), policy(6)]
    stays = [claim(1, "2021-02-01", "2021-06-01"), claim(1, "2021-05-01"), claim(9, "2021-02-01")]
    stays += [claim(3, "2022-02-01"), claim(2, "2021-02-01"), claim(1, "2022-02-01", state="away")]
    stays += [claim(6, "2021-03-01", "2021-09-01", end_reason="dead")]
    found = post(api, "experience-studies", study(lives, stays))
    assert frame(found, "rejected")[["file", "row", "reason"]].to_numpy().tolist() == [
        ["census", 2, "it ends before its issue"],
        ["census", 5, "its id is not unique"],
        ["census", 6, "its id is not unique"],
        ["claims", 2, "it overlaps an earlier claim"],
        ["claims", 3, "its id is not in the census"],
        ["claims", 4, "it lies outside its policy's dates"],
        ["claims", 5, "its policy is rejected"],
        ["claims", 6, "its state is missing, or is not one of the model's claims"],
    ]
    for _, lines in frame(found, "reconciliation").groupby("file"):
        parts = lines[~lines["item"].isin(["read", "ended", "repaired"])]
        assert parts["rows"].sum() == lines["rows"].iloc[0] == 7
    assert codes(found) == {"rows_rejected", "reasons_not_counted", "ends_from_claims"}
    assert moves(found)["actual"].tolist() == [2, 0, 1, 1]


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"end_date": "2020-01-01"}, "/end_date", "before start_date"),
        ({"group_by": ["sex"]}, "/group_by/0", "must be one of"),
        ({"group_by": ["age"], "bands": {"age": 2.5}}, "/bands/age", "whole years"),
        ({"regression": ["age"]}, "/regression/0", "group_by"),
        (
            {"start_date": "1990-01-01", "end_date": "1991-01-01"},
            "/census",
            "no policy is in force",
        ),
    ],
)
def test_what_cannot_be_studied_is_refused(api, change, pointer, words):
    assert_refused(api, "experience-studies", worked(**change), pointer, words)


def test_actxps():
    """It drops policies issued on the last day, each of which has a day here. By calendar year, it
    exposes a policy that is surrendered in its year of issue from before it was issued."""
    census = read(public("actxps_census.csv"), type="census")
    request = {"census": census, "end_date": "2019-12-31", "exposure": "annual"}
    last_day = (census.frame["issue_date"] == "2019-12-31").sum()
    by_year = frame(run(request | {"group_by": ["policy_year"]}), "experience", to="Surrender")
    assert by_year["actual"].sum() == 2_869 and by_year["actual"].iloc[[0, 10]].tolist() == [
        102,
        804,
    ]
    assert by_year["exposure"].sum() - last_day / 366 == approx(132_633.900756, abs=1e-5)
    assert by_year["exposure"].iloc[10] == approx(4_390.391496, abs=1e-5)
    by_calendar = frame(
        run(request | {"group_by": ["calendar_year"]}), "experience", to="Surrender"
    )
    gone = census.frame[census.frame["end_reason"] == "Surrender"]
    issued, ended = (pd.to_datetime(gone[name]).dt for name in ("issue_date", "end_date"))
    before_issue = ((issued.day_of_year - 1) / (365 + issued.is_leap_year))[
        issued.year == ended.year
    ]
    theirs = by_calendar["exposure"].sum() - last_day / 365 + before_issue.sum()
    assert theirs == approx(132_625.510450, abs=1e-5)


def simulated(count, seed=0, **truth):
    census, claims = histories(count, seed, **truth)
    return {"census": census, "claims": claims, "bases": [BASIS]} | WINDOW


@pytest.mark.thorough
def test_known_factors_come_back_with_intervals_that_cover():
    covered = []
    for seed in range(25):
        request = simulated(1_500, seed, first_year_recovery=2)
        rows = frame(
            run(request | {"group_by": ["sex", "duration"], "bands": {"duration": [1]}}),
            "experience",
        )
        truth = np.where((rows["to"] == "sick") & (rows["sex"] == "female"), 1.4, 1)
        truth = truth * np.where((rows["to"] == "healthy") & (rows["duration"] == 0), 2, 1)
        covered += list((rows["lower"] <= truth) & (truth <= rows["upper"]))
    assert len(covered) == 350 and 0.925 < np.mean(covered) < 0.985


def test_a_regression_finds_each_factor_and_matches_every_margin():
    by = ["sex", "duration", "age"]
    request = simulated(20_000, first_year_recovery=2) | {"group_by": by, "regression": by}
    request |= {"bands": {"duration": [1], "age": [75, 85]}, "revise_by": "regression"}
    found = run(request)
    factors = frame(found, "regression").set_index(["move", "term"])
    for key, truth in [
        (("healthy to sick", "sex=male"), 1 / 1.4),
        (("sick to healthy", "duration=1"), 0.5),
    ]:
        assert factors.loc[key, "lower"] < truth < factors.loc[key, "upper"] < 1.25 * truth
    again = frame(run(request | {"bases": [{"name": "new", "basis": found}]}), "experience")
    for name in by:
        margins = (
            again[again["to"] != "lapse"].groupby(["move", name])[["actual", "expected"]].sum()
        )
        assert margins["expected"].to_numpy() == approx(margins["actual"].to_numpy())


def test_buhlmann_credibility_is_that_of_the_formula():
    found = run(
        simulated(4_000)
        | {"group_by": ["sex", "age"], "bands": {"age": 10}, "credibility": "buhlmann"}
    )
    rows = frame(found, "experience", to="sick")
    weights, ratios = rows["expected"], rows["ratio"]
    mean = np.average(ratios, weights=weights)
    scatter = weights @ (ratios - mean) ** 2 - mean * (len(rows) - 1)
    k = mean / (scatter / (weights.sum() - weights @ weights / weights.sum()))
    assert list(rows["factor"]) == approx(list(mean + weights / (weights + k) * (ratios - mean)))


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"group_by": ["sex", "age", "policy_year"], "bands": {"age": 10, "policy_year": [3, 8]}},
        {"group_by": ["issue_age", "calendar_year"], "bands": {"issue_age": 5, "calendar_year": 4}},
        {"group_by": ["onset_age", "duration"], "bands": {"onset_age": 10, "duration": [0.25, 2]}},
        {"group_by": ["policy_year"], "bands": {"policy_year": 5}, "exposure": "annual"},
        {"group_by": ["duration"], "bands": {"duration": [0.1, 1]}, "elimination_days": 90},
    ],
)
def test_on_the_revised_basis_every_ratio_is_1(fields):
    request = simulated(3_000, first_year_recovery=2) | fields | {"credibility": "full"}
    again = run(request | {"bases": [{"name": "revised", "basis": run(request)}]})
    rows = frame(again, "experience")
    assert rows["expected"].to_numpy() == approx(rows["actual"].to_numpy(), rel=1e-9)


def test_claims_too_short_for_their_elimination_leave_both_sides():
    request = simulated(20_000, women=1)
    claims = request["claims"]
    days = (pd.to_datetime(claims["end_date"]) - pd.to_datetime(claims["start_date"])).dt.days
    request["claims"] = claims[~(days < 180)]
    assert "short_claims_missing" in codes(run(request))
    rows = moves(run(request | {"elimination_days": 180, "end_date": "2025-06-30"}))
    rows = rows.loc[["healthy to sick", "sick to healthy", "sick to dead"]]
    assert (rows["lower"] < 1).all() and (rows["upper"] > 1).all()


def test_late_reporting_and_lapses_through_the_year_are_warned_of():
    request = simulated(20_000)
    assert not codes(run(request))
    late = request["claims"][request["claims"]["start_date"] < "2025-11-01"]
    assert codes(run(request | {"claims": late})) == {"late_reporting"}
    found = run(study([policy(1, ended="2022-07-02", reason="lapse")], bases=[BASIS]))
    assert moves(found).loc["healthy to lapse", "expected"] == approx(-1.5 * np.log(0.96), 1e-3)
    assert "lapses_spread" in codes(found)


CENSUS = """POL_NO;Gender;BRTH_DT;ISS_DT;DEATH_DT;LAPSE_DT
007;F;15/01/1951;01/01/2016;00/00/0000;
008;M;02/07/1950;01/01/2016;20/10/2022;
009;M;02/07/1950;01/01/2016;31/12/9999;01/01/2022
"""
CLAIMS = """Claim No,Policy Number,Date of Onset,Date Closed,Close Reason
C1,007,2021-10-01,2022-04-01,R
C2,008,2022-07-02,,
"""


def test_uploaded_files_are_studied_replayed_and_erased(client):
    upload = "/v1/parameter-sets/upload"
    assert client.post(f"{upload}?name=c&type=census", content=CENSUS).status_code == 201
    query = {"name": "k", "type": "claims", "code": "Close Reason:R=recovered"}
    assert client.post(upload, params=query, content=CLAIMS).status_code == 201
    request = study([], census={"ref": "c"}, bases=[BASIS | {"model": MODEL}], group_by=["Gender"])
    found = post(client, "experience-studies", request | {"claims": {"ref": "k"}})
    assert moves(found, "summary")["actual"].tolist() == [2, 0, 1, 1, 1] and not codes(found)
    assert client.post(f"/v1/runs/{found['id']}/replay").json()["identical"]
    post(client, "erasures", {"parameter_set": "c", "reason": "Retention is over"})
    assert client.post(f"/v1/runs/{found['id']}/replay").status_code == 409
    left = pd.DataFrame(client.get(found["tables"]["experience"]["url"]).json())
    assert set(left["group"]) == {"small groups"} and left["actual"].sum() == 5


def test_a_revised_rate_of_zero_is_warned_of():
    request = simulated(300) | {"group_by": ["age"]}
    assert "revised_to_zero" in codes(run(request | {"credibility": "full"}))
    assert "revised_to_zero" not in codes(run(request))
