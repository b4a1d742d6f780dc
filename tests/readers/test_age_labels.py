from itertools import pairwise
from math import inf, isnan

import pytest

from sojourn.readers.notation.age_labels import bands

SPELLINGS = {
    (
        60,
        65,
    ): "60-64|60 to 64 years|de 60 à 64 ans|Y60-64|Y60T64|AGE60-64|YEARS60-64|[60,65)|(60, 65]|"
    "[60,64]|60 bis unter 65 Jahre|60-<65|60&ndash;64|"
    "60歳以上65歳未満|De 60 a 64 años|60\uff5e64歳|60-64 år|60_64|Ages 60 through 64",
    (
        85,
        inf,
    ): "85+|85 and over|85 years or older|Y_GE85|AGE85PLUS|&ge;85|>=85|85 ans ou plus|[85,Inf)|"
    "85 Jahre und älter|85 y más años|85歳以上|"
    "85_max|85-|85 jaar of ouder|over 85|85 e oltre|85세 이상",
    (
        0,
        1,
    ): "<1|&lt;1 year|Y_LT1|AGELT1|under 1|moins de 1 an|unter 1 Jahr|0-11 months|Less than 1 year|"
    "1歳未満|1 미만",
    (0, 21): "≤ 20|<=20|20 and under|up to 20|20 or younger|bis 20",
}


@pytest.mark.parametrize("band", SPELLINGS)
def test_every_spelling_of_a_band(band):
    for text in SPELLINGS[band].split("|"):
        assert bands([text]) == {text: band}


def test_single_ages_have_no_end():
    for text in ["65", "Y65", "65 ans", "Age 65", "Alter 65", "65.0", "X65", "65歳", "65 let"]:
        first, end = bands([text])[text]
        assert first == 65 and isnan(end)


def test_what_is_no_age():
    assert bands(["", "age", "2019", "-3", "1990-1994", "Table 3", "70-60", "r1age", "12%"]) == {}


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ("97-98 98-99 99-100 100+", [97, 98, 99, 100, inf]),
        ("60-65 65-70", [60, 65, 70]),
        ("0-1 1-4 5-9 10-14", [0, 1, 5, 10, 15]),
        ("75-79 80-84 >84", [75, 80, 85, inf]),
        ("75-79 80-84 >85", [75, 80, 85, inf]),
    ],
)
def test_the_labels_beside_it_say_whether_a_last_age_is_included(labels, edges):
    assert list(bands(labels.split()).values()) == list(pairwise(edges))
