"""One grammar of age labels.

A label's words are reduced to signs, so that `de 60 à 64 ans`, `Y60-64` and `60 to 64 years` all
have the shape `n-n`. The shape then gives the band.
"""

import html
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sojourn.readers.notation.units import PER_YEAR, PERIOD_OF
from sojourn.readers.notation.vocabulary import plain

# Each sign, and the words that are reduced to it. Those of the empty sign say nothing of the band.
_WORDS = {
    "": "age ages aged old of and or than from group x "
    "y yr yrs year years jahr jahre jahren j von und oder als alter an ans de et ou "
    "ano anos o e di da anno anni van jaar en ar och eller og vuotta v lat rok lata i "
    "let roky год года лет и 歳 才 岁 歲 세 & _ . :",
    "-": "- \u2013 \u2014 \u2212 \u2010 ~ \u301c to t through thru a al tot til till do .. ...",
    "+": "+ plus over older above more up upwards max inf w \u03c9 \u221e ge yge agege gte "
    "mehr alter uber mas mais piu oltre ouder meer daarboven aldre derover wiecej "
    "старше 以上 歳以上 岁以上 歲以上 岁及以上 세이상 이상 \u2265 >=",
    ">": "> gt",
    "<": "< lt ylt agelt under less below unter moins menos menor menores meno jonger",
    "u": "未満 歳未満 미만",  # "under" after an age, which unlike "and under" leaves it out
    "=": "\u2264 <= le upto younger 以下 歳以下",
    "b": "bis",  # "to" between two ages, and "up to" before one
}
_SIGN_OF = {plain(word): sign for sign, words in _WORDS.items() for word in words.split()}
_NUMBER = r"[0-9]{1,3}(?:[.,][0-9]+)?(?![0-9])"
_TOKEN = re.compile(rf"{_NUMBER}|[0-9]+|[^\W\d_]+|[<>]=|\.{{2,3}}|\S")
_INTERVAL = re.compile(
    r"(?P<left>[\[(\]]) ?(?P<first>[0-9.]{1,6}) ?[,;-] ?(?P<last>[0-9.]{1,6}|\+?inf|\u221e) ?"
    r"(?P<right>[\])\[])"
)
_NOT_AN_AGE = re.compile(
    r"(age )?(not (stated|reported|known|specified)|unknown|unspecified|unk|y_unk|ns|inconnu|"
    r"unbekannt|onbekend|desconocid[ao]|no consta|ignorad[ao]|不詳)( age)?"
)
_ALL_AGES = re.compile(r"(grand )?total.*|all( ages)?|tous ages|ensemble|insgesamt|totaal|総 ?数")


_OLDEST = 130
_FEWEST_IN_A_RUN = 5


class Label(NamedTuple):
    first: float
    end: float = np.nan
    """Where the band ends: NaN if that is not given, and infinite if the band is open."""
    last: float = np.nan
    """In place of `end`, a printed last age, which the band may or may not include."""
    beyond: bool = False
    """Whether it is printed as over `first`, which the band before may include."""


def label_of(text: str) -> Label | None:
    if text.isascii() and text.isdigit():
        return Label(float(text)) if len(text) <= 3 else None
    if len(text) > 60:
        return None
    text = plain(html.unescape(text)).replace("up to", "upto")
    if interval := _INTERVAL.fullmatch(text):
        return _interval(interval)
    shape = ""
    numbers = []
    per_year = 1.0
    for token in _TOKEN.findall(text):
        if re.fullmatch(_NUMBER, token):
            shape += "n"
            numbers.append(float(token.replace(",", ".")))
        elif token in _SIGN_OF:
            # German's "Alter" (age) and "älter" (older) are one word without the accent.
            shape += "" if token == "alter" and not shape else _SIGN_OF[token]
        elif token in PERIOD_OF and shape:
            per_year = PER_YEAR[PERIOD_OF[token]]
        else:
            return None
    label = _from_shape(shape, numbers)
    if label is None or per_year == 1:
        return label
    end = label.end if np.isnan(label.last) else label.last + 1
    return Label(label.first / per_year, end / per_year)


def _interval(found: re.Match[str]) -> Label | None:
    try:
        first = float(found["first"])
        last = float(found["last"].replace("\u221e", "inf"))
    except ValueError:
        return None
    closed = found["left"] == "[" and found["right"] == "]" and np.isfinite(last)
    return Label(first, last=last) if closed else Label(first, last)


def _from_shape(shape: str, numbers: list[float]) -> Label | None:
    if shape == "n":
        return Label(numbers[0])
    if shape in ("n-n", "nbn", "nn") and numbers[0] <= numbers[1]:
        return Label(numbers[0], last=numbers[1])
    if shape in ("n-<n", "nb<n", "n<n", "n+nu", "n-nu"):
        return Label(numbers[0], numbers[1])
    if shape in ("n+", "n-", "n-+", "n++", "+n", ">n"):
        return Label(numbers[0], np.inf, beyond=shape in ("+n", ">n"))
    if shape in ("<n", "b<n", "nu"):
        return Label(0.0, numbers[0])
    if shape in ("=n", "bn", "n=", "n<"):
        return Label(0.0, numbers[0] + 1)
    return None


def is_age(text: str) -> bool:
    return label_of(text) is not None


def is_unknown(text: str) -> bool:
    return bool(_NOT_AN_AGE.fullmatch(plain(text)))


def is_all_ages(text: str) -> bool:
    return bool(_ALL_AGES.fullmatch(plain(text)))


def bands(texts: Collection[str]) -> dict[str, tuple[float, float]]:
    """The first age and the end of each of a table's labels, without those that are not ages.

    Whether `97-98` includes 98 is told by the labels beside it.
    """
    labels = {text: label for text in texts if (label := label_of(text))}
    if len(labels) < len(texts):
        labels = _by_their_places(list(texts), labels) | labels
    firsts = {label.first for label in labels.values() if not label.beyond}
    lasts = {label.last for label in labels.values() if label.last > label.first}
    # Whether most bands run like 60-65, 65-70, and not like 60-64, 65-69.
    touching = len(lasts & firsts) > len({last + 1 for last in lasts} & firsts)
    found = {}
    for text, (first, end, last, beyond) in labels.items():
        if not np.isnan(last):
            meets_next = last in firsts
            next_follows = last + 1 in firsts
            excluded = touching if meets_next == next_follows else meets_next
            end = last if excluded and last > first else last + 1
        follows_its_age = beyond and first in lasts and not touching  # "over 84" after "80-84"
        found[text] = (first + 1 if follows_its_age else first, end)
    for text in filter(is_open, texts if found else ()):
        found[text] = (max(first for first, _ in found.values()) + 1, np.inf)
    return found


def is_open(text: str) -> bool:
    """Whether it stands for all who are older than the other rows, as Eurostat's code does."""
    return text == "Y_OPEN" or plain(text).startswith("open-ended age")


def _by_their_places(texts: list[str], known: dict[str, Label]) -> dict[str, Label]:
    """Labels in words that are not known, where their numbers carry on the run of ages."""
    run = []
    for text in texts:
        numbers = [float(own) for own in re.findall(r"[0-9]+", text[:60])]
        words = re.findall(r"[^\W\d_]+", text)
        # A lone Latin letter among digits is a slip, and no word.
        in_words = any(len(word) > 1 or not word.isascii() for word in words)
        if text in known:
            run.append((text, known[text]))
        elif (
            in_words
            and len(numbers) in (1, 2)
            and numbers == sorted(numbers)
            and numbers[-1] <= _OLDEST
        ):
            run.append((text, Label(numbers[0], last=numbers[1] if numbers[1:] else np.nan)))
    if len(run) < _FEWEST_IN_A_RUN:
        return {}
    (first, label), (_, second) = run[:2]
    if first not in known and label.first == second.first and np.isnan(label.last):
        run[0] = first, Label(0.0, second.first)  # "under 1", before 1
    steps = np.diff([label.first for _, label in run])
    found = {}
    for place, (text, label) in enumerate(run):
        beside = steps[max(place - 1, 0) : place + 1]
        if text not in known and ((beside > 0) & (beside <= max(np.median(steps), 5) * 2)).all():
            is_last = place == len(run) - 1 and np.isnan(label.last)
            differs = re.sub(r"[0-9]", "", text) != re.sub(r"[0-9]", "", run[place - 1][0])
            found[text] = Label(label.first, np.inf) if is_last and differs else label
    return found
