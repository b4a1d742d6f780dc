"""What people call their columns."""

import re
import unicodedata
from collections.abc import Mapping

_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_SEXES = {
    "male": "male males men man masculine mannlich manner hommes homme hombres uomini maschi m",
    "female": (
        "female females women woman feminine weiblich frauen femmes femme mujeres donne femmine f w"
    ),
    "both": "both unisex persons combined insgesamt",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}
_SCALE = re.compile(
    r"(?:\bper|\bje|\bpour|\bpro|\bx|\u00d7|/)[ _]*(1(?:[ ,.'_]?0){2,6}|thousand|mille|"
    r"cent|100k)(?!\d)"
    r"|^(10{3,5}) ?[*_]? ?[qm](?![a-wyz])|(%|\u2030|\bpercent(?:age)?\b|\bpct\b|\bprozent\b)"
)
_NAMED_SCALES = {"thousand": 1e3, "mille": 1e3, "\u2030": 1e3, "100k": 1e5}

AGE = (
    "age x ages agex agegroup ageband agestart startage attainedage exactage agefrom alter "
    "edad eta leeftijd idade"
)
_DIMENSIONS = {
    "age": AGE,
    "year": "year calendaryear jahr annee period yr",
    "sex": "sex gender geschlecht sexe",
}
_PROBABILITY = (
    "q qx nqx 1qx 5qx probability prob probabilityofdeath probabilityofdying "
    "deathprobability sterbewahrscheinlichkeit"
)
_RATE = "m mx nmx mu mux hazard intensity force forceofmortality centraldeathrate centralrate"
_STATE = "state status healthstate health"

FIELDS: dict[str, dict[str, str]] = {
    "mortality_table": _DIMENSIONS
    | {
        "probability": _PROBABILITY,
        "rate": _RATE,
        "value": "value rate mortality mortalityrate deathrate",
        "ax": "ax nax",
        "deaths": "deaths death numberofdeaths",
        "exposure": "exposure exposures population personyears exposedtorisk",
        "duration": "duration",
        "measure": "measure",
        "ignore": "lx dx ex tx px nx survivors lifeexpectancy",
    },
    "transition_table": _DIMENSIONS
    | {
        "from": "from fromstate statefrom origin source startstate " + _STATE,
        "to": "to tostate stateto destination target endstate nextstate",
        "probability": "p q probability prob transitionprobability",
        "rate": "mu hazard intensity force",
        "value": "value rate",
        "duration": "duration",
    },
    "prevalence_table": _DIMENSIONS
    | {
        "state": _STATE,
        "value": "value prevalence proportion share",
        "sample_size": "samplesize surveyn n respondents",
    },
    "improvement_table": _DIMENSIONS | {"value": "value improvement rate scale improvementrate"},
    "lapse_table": {
        "policy_year": "policyyear year duration t",
        "sex": _DIMENSIONS["sex"],
        "value": "value lapse lapserate rate w wx lapses",
    },
    "population_table": _DIMENSIONS
    | {"state": _STATE, "count": "count population value people number n"},
    "panel": {
        "id": "id personid person subject subjectid pid patient patientid ptnum respondent",
        "time": "time t years yrs days months date interviewdate visitdate",
        "state": _STATE,
        "age": "age",
        "year": "year calendaryear",
        "birth_date": "birthdate dateofbirth dob born",
        "weight": "surveyweight samplingweight sampleweight weight",
        "cluster": "cluster psu",
        "stratum": "stratum strata",
    },
    "policies": {
        "id": "id policy policyid policynumber policyno",
        "age": "age attainedage",
        "issue_age": "issueage entryage ageatissue ageatentry",
        "product": "product plan",
        "amount": "amount units",
        "premium": "premium annualpremium",
        "state": "state status",
        "years_in_force": "yearsinforce policyduration",
        "duration": "duration claimduration",
        "pool_used_years": "poolusedyears poolused",
        "elimination_served_days": "eliminationserveddays eliminationserved",
        "birth_date": "birthdate dateofbirth dob",
        "issue_date": "issuedate dateofissue inceptiondate",
        "claim_date": "claimdate claimstart claimstartdate",
    },
    "responses": {
        "id": "id personid person",
        "time": "time",
        "age": "age",
        "weight": "surveyweight weight",
        "state": "state",
    },
}


def plain(text: str) -> str:
    """Lower case, with no accents."""
    letters = unicodedata.normalize(
        "NFKD", text.casefold().replace("\u03bc", "mu").replace("\u00b5", "mu")
    )
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


def words(text: str) -> list[str]:
    return re.findall(
        r"[^\W_]+",
        _SCALE.sub(" ", plain(text))
        if not re.match(r"10{3,5}", text)
        else plain(text).lstrip("10"),
    )


def sex_in(text: str, letters: bool = False) -> str | None:
    """`letters` allows a lone m, f or w."""
    found = words(text)
    sexes = {
        _SEX_OF[w] for w in found if w in _SEX_OF and (len(w) > 1 or (letters and w == found[-1]))
    }
    return sexes.pop() if len(sexes) == 1 else None


def year_in(text: str) -> str | None:
    """A single year, and not one end of a span."""
    years = re.findall(rf"(?<![\d.,/-]){_YEAR}(?![\d.,]\d|\d|\s*[-/\u2013]\s*\d)", text)
    return years[0] if len(years) == 1 and len(re.findall(_YEAR, text)) == 1 else None


def scale_in(text: str) -> float | None:
    found = _SCALE.search(re.sub(r"\d ?(%|percent|per cent)", "", plain(text).replace("_", " ")))
    if not found:
        return None
    mark = found[1] or found[2] or found[3]
    return (
        float(re.sub(r"\D", "", mark))
        if re.fullmatch(r"[\d\W]+0", mark)
        else _NAMED_SCALES.get(mark, 100.0)
    )


def field_of(heading: str, fields: Mapping[str, str], letters: bool = False) -> str | None:
    """The field that a heading names, apart from any sex, year or unit in it."""
    whole = words(heading)
    if "deaths" in fields and whole == ["deaths"] and scale_in(heading):
        return "value"
    rest = [
        w
        for w in whole
        if not (w in _SEX_OF and (len(w) > 1 or letters)) and not re.fullmatch(_YEAR, w)
    ]
    outside = words(re.sub(r"\[.*\]|\((?!x\)).*\)", "", heading))
    symbol = [
        w for part in re.findall(r"\[(.*)\]|\((?!x\))(.*)\)", heading) for w in words("".join(part))
    ]
    unitless = [w for w in rest if w not in ("in", "years", "yrs", "days", "months")]
    for spelling in (
        rest,
        unitless,
        outside if rest == whole else [],
        symbol if "x" in "".join(symbol)[1:] else [],
    ):
        for name, spellings in fields.items():
            if "".join(spelling) in spellings.split():
                return name
    return None


def is_dimension(heading: str, letters: bool) -> bool:
    """Whether it says only a sex or a year."""
    return all(
        (w in _SEX_OF and (len(w) > 1 or letters)) or re.fullmatch(_YEAR, w) for w in words(heading)
    )
