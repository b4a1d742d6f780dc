"""Writes docs/papers.md from the requests and printed figures that the tests here use."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.papers import test_beekman_frye as bf
from tests.papers import test_stallard as stallard
from tests.papers.test_life_tables import active_lives, rogers_expectancies
from tests.papers.test_projections import rogers, trend_models
from tests.support import frame, one, server

SEXES = {"male": "Men", "female": "Women"}


def markdown(header, rows):
    first, *rest = ("| " + " | ".join(map(str, line)) + " |" for line in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *rest])


def figures(rows):
    """Each row is a sex, a name, the paper's figure, ours, and the paper's decimals."""
    cells = {}
    for _, name, a, b, d in sorted(rows, key=lambda row: row[0] != "male"):
        cells.setdefault(name, [name]).append(f"{a:,.{d}f} ({b:,.{d + (d > 0)}f})")
    return markdown(["Figure", *SEXES.values()], cells.values())


def gaps(rows):
    """Each row is a name, all of the paper's values, ours, and `years` or `%`."""
    cells = []
    for name, printed, ours, unit in rows:
        printed, ours = np.hstack(printed), np.hstack(ours)
        largest = np.abs(ours - printed if unit == "years" else ours / printed - 1).max()
        text = f"{largest:.3f} years" if unit == "years" else f"{largest:.1%}"
        cells.append((name, len(printed), text))
    return markdown(["Compared", "Values", "Largest difference"], cells)


def beekman_frye(api):
    runs = {sex: active_lives(api, sex) for sex in SEXES}

    def active(sex, scenario):
        where = {"scenario": scenario, "age": 65, "state": "active"}
        return one(runs[sex], "population_expectancies", "years", **where)

    table_6 = {"paper": ("with recovery", 11.9, 15.1), "katz": ("without recovery", 9.3, 10.6)}
    quoted = [
        (sex, f"Active years at 65, {name} (Table 6)", years, active(sex, scenario), 1)
        for scenario, (name, *printed) in table_6.items()
        for sex, years in zip(SEXES, printed, strict=True)
    ]
    later = [1990, 2015, 2040, 2065]
    printed, runs_7 = zip(*(bf.projections(api, sex) for sex in SEXES), strict=True)
    shares = pd.concat(frame(run, "projections", method="fixed_share") for run in runs_7)
    gains = pd.concat(
        frame(bf.projections(api, sex, years=later)[1], "projections", method="fixed_gain")
        for sex in SEXES
    )
    compared = [
        *(
            (
                f"Table 2 at ages {first} to {last}, {name}",
                [bf.rates(sex).active_exit.loc[first:last] for sex in SEXES],
                [bf.graduated_exits(api, sex).loc[first:last] for sex in SEXES],
                "%",
            )
            for first, last, name in ((65, 85, "graduated from Table 1"), (86, 99, "by the cubic"))
        ),
        ("Table 7", pd.concat(printed).active_life_expectancy, shares.active_years, "years"),
        ("Table 8", list(bf.TABLE_8.values()), gains.active_years, "years"),
        (
            "Table 9, in 2080",
            list(bf.TABLE_9_IN_2080.values()),
            shares[shares.year == 2080].dependent_years,
            "years",
        ),
        ("Table 10", list(bf.TABLE_10.values()), gains.dependent_years, "years"),
    ]
    men, women = (active(sex, "base") for sex in SEXES)
    return f"""\
## Beekman and Frye (1991)

*Projections of Active Life Expectancies.*

{figures(quoted)}

{gaps(compared)}

- The paper's printed sum counts the first year about twice. The figures above follow it, with
  `"timing": "beekman_frye"`. The integral that the paper defines, which is the default, gives
  {men:.2f} years for men and {women:.2f} for women. Its projections inherit the excess.
- Its Medicare death rates for active lives are not printed. The US Social Security
  Administration's for 1974 stand in.
- Its figures without recovery are Katz's, from an abridged table. Ours set recovery to zero in
  the table by single ages.
- Ours is a plain Gompertz fit of Table 1, which does not give Table 2 exactly. The cubic carries
  the small differences at 83 to 85 on, and magnifies them.
  The built-in sets hold Table 2 as printed.
"""


def rogers_rogers_belanger(api):
    lives = pd.concat(rogers_expectancies(api, sex) for sex in (*SEXES, "both"))
    cohorts = {sex: rogers(api, sex) for sex in (*SEXES, "both")}
    by_sex, both = pd.concat(cohorts[sex] for sex in SEXES), cohorts["both"]
    mended = pd.concat([rogers(api, "male", mended=True), cohorts["female"]])
    counts = ["count_paper", "count"]
    totals = pd.concat(cohorts.values()).groupby(["sex", "year", "age"])[counts].sum()
    quoted = []
    for sex in SEXES:
        last = cohorts[sex].query("year == 2050 and age == 80")
        quoted += [
            (sex, f"Aged 80 in 2050, {state}, thousands (Table 5)", printed, ours, 0)
            for state, printed, ours in last[["state", *counts]].to_numpy()
        ]
        oldest = cohorts[sex].query("year == 1990 and age == 92")
        quoted.append((sex, "Aged 92 and over in 1990, thousands", *oldest[counts].sum(), 0))
    compared = [
        ("Tables 3 and 4", lives.years_paper, lives.years, "years"),
        ("Table 5, every comparable cell", by_sex.count_paper, by_sex["count"], "%"),
        ("The same, with Table 3's misprint mended", mended.count_paper, mended["count"], "%"),
        ("Table 6, every comparable cell", both.count_paper, both["count"], "%"),
        ("Both tables, all states together", totals.count_paper, totals["count"], "%"),
    ]
    return f"""\
## Rogers, Rogers and Belanger (1989)

*Active Life among the Elderly in the United States: Multistate Life-table Estimates and Population
Projections.*

{figures(quoted)}

{gaps(compared)}

- Our transition probabilities are recovered from the rounded expectancies of Tables 3 and 4. So
  matching those tables is circular, and the test is the projection. A cell can be compared if its
  cohort was counted in 1986, or was 70 in a year that the paper prints.
- The largest difference is for dependent men of 74 in 1990: 162 thousand against the paper's 129.
  Our copy of Table 3 gives independent men of 72 a further 2.2 dependent years, though the row's
  total and share both say 2.0. With 2.0, we have 128.
- The other differences come from rounding to a tenth of a year. It tells most in Table 6, where
  some expectancies are about one year.
- The paper replaces its open age group at each step by a stationary one. The figures for 92 and
  over follow it, with `"open_group": "stationary"`. The default lets that group accumulate.
"""


def manton_stallard_singer(_):
    return """\
## Manton, Stallard and Singer (1994)

*Methods for Projecting the Future Size and Health Status of the U.S. Elderly Population.*

**None of its results is reproduced.** It prints too few of either model's coefficients to compute
Tables 2.3 and 2.5 to 2.8, such as the simulated life expectancies at 65 of 15.4 years for men and
20.5 for women (Table 2.7). The tests check both models by simulating individuals and by recovering
known parameters, and the coefficients in `examples/` are illustrative.

Its six profiles are [built in](models.md#built-in-sets). A risk-factor fit's
`age_dependence_explained` is the relative fall in theta, for which the paper has 14.4% (men) and
19.0% (women). It is not the share of the age dependence that the factors explain, which the paper
puts at 62% and 69%.
"""


def rickayzen_walsh(api):
    both = pd.concat({sex: trend_models(api, sex) for sex in SEXES}, names=["sex"]).sort_index()
    measures = {"hle0": "years able", "dle7": "years in grades above 7"}
    quoted = [
        (sex, f"At 65 in {year}, {words}{note}", *both.loc[sex, model, year, 65, measure], 2)
        for sex in SEXES
        for model, year, note in (("base", 1986, ""), ("A", 1996, ", no trend (model A)"))
        for measure, words in measures.items()
    ]
    trends = both.query("trend_model not in ['base', 'A']")
    effects = pd.concat(
        rows.droplevel("trend_model") - both.xs("A", level="trend_model")
        for _, rows in trends.groupby("trend_model")
    )
    compared = [
        ("Tables 21, 25A-P and 26", both.paper, both.ours, "years"),
        ("Models B to Q, each less model A", effects.paper, effects.ours, "years"),
    ]
    return f"""\
## Rickayzen and Walsh (2000)

*A Model for Projecting the Number of People who will Require Long-Term Care in the Future.*

{figures(quoted)}

{gaps(compared)}

The tests also match Table 17 to its two decimals, and Table 23 within 0.01 points when its change
in onset is read as onset(x + 0.1) / onset(x) - 1.

- The paper's mortality for 1986 and 1996 is not printed. Ours is English Life Tables 14 and 15,
  scaled in five-year bands to its Table 22, so the levels are partly fitted; the differences
  between trend models are not.
- Its projected numbers of people are not reproduced: they need the official population and
  mortality projections that it used, which are not built in.
"""


def compression(api):
    names = ["in 1984", "in 2004", "change", "survival increment", "morbidity decrement"]
    quoted = []
    for sex in SEXES:
        (row,) = stallard.compression(api, sex)["result"]["decomposition"]
        quoted += [
            (sex, f"Disabled years at 65, {name}", printed, row[part], 2)
            for name, part, printed in zip(
                names, stallard.PARTS, stallard.TABLES_5_AND_6[sex], strict=True
            )
        ]
        for standard in (1984, 2004):
            rates, errors = stallard.with_standard_errors(api, sex, standard)
            other, printed = int(standard == 1984), stallard.STANDARDISED[sex][standard]
            name = f"% disabled in {(1984, 2004)[other]} at the ages of {standard}"
            quoted += [
                (sex, name, printed[other], rates[other], 1),
                (
                    sex,
                    f"Its standard error, at the ages of {standard}",
                    printed[2 + other],
                    rates[2 + other],
                    2,
                ),
            ]
        quoted += [
            (sex, f"Standard error of the years, {name}", printed, error, 2)
            for name, printed, error in zip(
                names, stallard.ERRORS_OF_5_AND_6[sex], errors, strict=True
            )
        ]
    spans = pd.concat(stallard.lifespans(api, sex) for sex in SEXES)
    early = (spans.age == 0) & (spans.year < 1950)
    columns = ["life_expectancy", "standard_deviation"]
    compared = [
        (name, [rows[f"{c}_paper"] for c in columns], [rows[c] for c in columns], "years")
        for name, rows in (
            ("Tables 1 and 2, means and deviations, but for the next row", spans[~early]),
            ("The same from birth, before 1950", spans[early]),
        )
    ]
    (first,) = spans.query("sex == 'male' and year == 1900 and age == 0").itertuples()
    return f"""\
## Stallard (2014)

*Compression of Morbidity and Mortality: New Perspectives.* The years are from its Tables 5 and 6,
and the percentages from Tables 3 and 4.

{figures(quoted)}

{gaps(compared)}

- Our mortality is the Social Security Administration's, as Society of Actuaries tables 1501 and
  1502. It differs from the paper's for births before 1950: for men in 1900 the paper has a mean of
  {first.life_expectancy_paper:.1f} years, and we have {first.life_expectancy:.1f}.
- Prevalence is as printed in Tables 3 and 4, rounded. The paper prints neither its surveys' ages
  nor their sizes. We take each as a stable population, fitted to that year's printed total and its
  standard error. The standardised rates and standard errors above are not among those fitted.
- As in the paper, a coefficient of variation divides by remaining life, not by age at death.
"""


def page(api):
    opening = """\
# The papers' figures beside ours

`make papers` writes this page from the requests in `tests/papers`, where
[the figures' sources](../tests/papers/data/README.md) are listed. Each section quotes a few
figures, with ours in brackets, gives the largest difference in everything compared, and lists the
known differences of data or method.
"""
    parts = (rogers_rogers_belanger, beekman_frye, manton_stallard_singer, rickayzen_walsh)
    return "\n".join([opening, *(part(api) for part in (*parts, compression))])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, server(f"sqlite:///{folder}/db") as (_, client):
        Path(sys.argv[1]).write_text(page(client))
