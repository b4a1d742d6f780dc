"""What people call their columns."""

import re
from collections.abc import Mapping

from sojourn.parameters.kit.spellings import SEX_OF
from sojourn.parameters.kit.spellings import plain as plain
from sojourn.readers.notation.units import FILLERS, PERIOD_OF

_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_SCALE = re.compile(
    r"(?:\bper|\bje|\bpour|\bpro|\bx|\u00d7|/)[ _]*(1(?:[ ,.'_]?0){2,6}|thousand|mille|"
    r"cent|100k)(?!\d)"
    r"|^(10{3,5}) ?[*_]? ?[qm](?![a-wyz])|(%|\u2030|\bpercent(?:age)?\b|\bpct\b|\bprozent\b)"
)
_BASIS_POINTS = re.compile(r"\b(bps?|basis points?)\b")
_NAMED_SCALES = {"thousand": 1e3, "mille": 1e3, "\u2030": 1e3, "100k": 1e5}

AGE = (
    "age x ages agex agegroup ageband agestart startage attainedage exactage agefrom alter "
    "edad eta leeftijd idade wiek vek alder ika varsta umur usia "
    "возраст 年齢 年龄 年齡 연령 나이"
)
SEX = (
    "sex gender geschlecht sexe sexo sesso geslacht plec płec pohlavi kon kjønn køn sukupuoli "
    "пол 性別 性别 성별"
)
_DIMENSIONS = {
    "age": AGE,
    "year": "year calendaryear jahr annee period yr anno ano anio jaar rok vuosi год",
    "sex": SEX,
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
        "issue_age": "",
        "survivors": "lx survivors",
        "person_years": "nlx",
        "life_expectancy": "ex lifeexpectancy",
        "ignore": "dx tx px nx",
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
        "cases": "",
        "sample_size": "samplesize surveyn n respondents",
        "standard_error": "",
    },
    "improvement_table": _DIMENSIONS | {"value": "value improvement rate scale improvementrate"},
    "lapse_table": {
        "policy_year": "policyyear year duration t",
        "sex": _DIMENSIONS["sex"],
        "value": "value lapse lapserate rate w wx lapses",
    },
    "population_table": _DIMENSIONS
    | {"state": _STATE, "count": "count population value people number n"},
    "spot_curve": {
        "term": "term maturity tenor year years t duration time months",
        "rate": "rate spot spotrate zerospot zerorate zero yield value interest interestrate",
        "discount_factor": "discountfactor df v",
    },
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
    }
    # These are known by `policies/headings.py`, which looks at their cells too.
    | dict.fromkeys(
        (
            *("count", "premiums_paid", "claims_paid", "pool_left", "instalment"),
            *("premium_frequency", "status", "in_force", "in_claim", "paid_up", "ended"),
            *("end_reason", "end_date", "death_date", "lapse_date", "expiry_date"),
            *("claim_end_date", "paid_up_date"),
        ),
        "",
    ),
    "applicants": {
        "id": "id applicant applicantid application applicationid quoteid reference",
        "birth_date": "birthdate dateofbirth dob born",
        "age": "age issueage",
        "mode": "mode paymentmode premiummode",
    },
    "census": {
        "id": "id policy policyid policynumber policyno polnum",
        "birth_date": "birthdate dateofbirth dob born",
        "issue_age": "issueage entryage ageatissue ageatentry",
        "issue_date": "issuedate dateofissue inceptiondate issued",
        "end_date": "enddate exitdate termdate terminationdate ended",
        "end_reason": "endreason exitreason termreason terminationreason",
        "death_date": "deathdate dateofdeath dod",
        "lapse_date": "lapsedate",
        "amount": "amount",
    },
    "claims": {
        "id": "id policy policyid policynumber policyno polnum",
        "state": "state setting caresetting",
        "start_date": "startdate onsetdate incurreddate incurraldate dateofdisability claimdate",
        "end_date": "enddate closedate terminationdate claimenddate",
        "end_reason": "endreason closereason terminationreason",
        "amount": "amount",
    },
    "responses": {
        "id": "id personid person",
        "time": "time",
        "age": "age",
        "weight": "surveyweight weight",
        "state": "state",
    },
}

_ID = r"(policy|pol|contract|member|certificate|cert|point|record) ?(id|no|nr|num|number|ref)"
_TIME = r"(duration|dur|time|years|months|weeks|days)"
HINTS: dict[str, dict[str, str]] = {
    "mortality_table": {
        "life_expectancy": r"(?!.*(free|health|error))(e ?x\b.*|.*(expectation of life|life ?exp|"
        r"esperan[czs]e?a? de vi|lebenserwartung|levensverwachting|speranza di vita|平均余命).*)",
        "person_years": r"nlx\b.*|pylived|.*years lived (between|at|in)\b.*|定常人口",
        "survivors": r"(?!.*(probab|ratio))(l ?x\b.*|.*(survivors|surviving|survivants|survie|"
        r"uberlebende\b|supervivientes|sopravviventi|levenden|生存数).*)",
        "probability": r"(?!.*error)(n?q ?x\b.*|.*(probabilit\w* (of|de|di) (dying|d[eé]|mor|muer)|"
        r"death prob|probdeath|quotient|sterbewahrsch|sterftekans|riesgo de muerte).*)",
        "rate": r"n?m ?x\b.*|.*(central (death |mortality )?rate|specific death rate).*",
        "deaths": r"(no|number|total|observed|actual)( of)? deaths|dths|deces|sterbefalle|"
        r"gestorbene|defunciones|decessi",
        "exposure": r"(mid ?year|central|initial|total) (population|exposure)|pop|exposed|etr|"
        r"initial exposed to risk|bevolkerung|poblacion|popolazione|(person|life) months",
    },
    "prevalence_table": {
        "sample_size": r"n ?x|sample|(unweighted )?base|.*(number|no) (in survey|surveyed).*",
        "standard_error": r"se|s e|std ?err(or)?|standard ?error",
    },
    "population_table": {
        "count": r"pop|pop ?(total|count|size)|(total|resident|mid ?year) (population|pop)|"
        r"population (count|size|estimates?)|head ?count|lives|obs value|residents|inhabitants|"
        r"bevolkerung|anzahl|effectifs?|poblacion|popolazione|bevolking|人口",
    },
    "lapse_table": {"policy_year": r"(policy )?(months?|quarters?)|policy duration"},
    "spot_curve": {"rate": r"(?!.*forward).*(spot|zero).*", "term": r".*(maturity|tenor).*"},
    "panel": {
        "id": r"hhidpn|idauniq|mergeid|pidp|randid|(respondent|participant|individual) ?id",
        "time": rf"follow ?up( {_TIME})*",
    },
    "policies": {
        "id": _ID,
        "years_in_force": rf"{_TIME} (in ?force|if|since (issue|entry)|elapsed)( {_TIME})?|"
        rf"(policy|pol|elapsed) (dur|months|years)",
        "duration": rf"{_TIME} (in|of|on) claim( {_TIME})?|"
        rf"dur|claim (dur|months|weeks|days)( {_TIME})?",
        "age": r"(current|valuation) age|age (now|attained|at valuation)",
    },
}
"""Patterns for longer headings. They count only where no heading is the field's very name."""


def words(text: str) -> list[str]:
    """Without any scale, such as "per 1,000", or the 1000 that leads "1000qx"."""
    leads_with_scale = re.match(r"10{3,5}", text)
    unscaled = plain(text).lstrip("10") if leads_with_scale else _SCALE.sub(" ", plain(text))
    return re.findall(r"[^\W_]+", unscaled)


def sex_in(text: str, letters: bool = False) -> str | None:
    """`letters` allows a lone m, f or w."""
    found = words(text)
    sexes = {
        SEX_OF[w] for w in found if w in SEX_OF and (len(w) > 1 or (letters and w == found[-1]))
    }
    return sexes.pop() if len(sexes) == 1 else None


def year_in(text: str) -> str | None:
    """A single year, and not one end of a span."""
    years = re.findall(rf"(?<![\d.,/-]){_YEAR}(?![\d.,]\d|\d|\s*[-/\u2013]\s*\d)", text)
    return years[0] if len(years) == 1 and len(re.findall(_YEAR, text)) == 1 else None


def scale_in(text: str) -> float | None:
    found = _SCALE.search(re.sub(r"\d ?(%|percent|per cent)", "", plain(text).replace("_", " ")))
    if not found:
        return 1e4 if _BASIS_POINTS.search(plain(text).replace("_", " ")) else None
    mark = found[1] or found[2] or found[3]
    return (
        float(re.sub(r"\D", "", mark))
        if re.fullmatch(r"[\d\W]+0", mark)
        else _NAMED_SCALES.get(mark, 100.0)
    )


def field_of(heading: str, fields: Mapping[str, str], letters: bool = False) -> str | None:
    """The field that a heading names, apart from any sex, year or unit in it."""
    whole = words(heading)
    if not whole:
        return None
    if "deaths" in fields and whole == ["deaths"] and scale_in(heading):
        return "value"
    rest = [
        w
        for w in whole
        if not (w in SEX_OF and (len(w) > 1 or letters)) and not re.fullmatch(_YEAR, w)
    ]
    outside = words(re.sub(r"\[.*\]|\((?!x\)).*\)", "", heading))
    symbol = [
        w for part in re.findall(r"\[(.*)\]|\((?!x\))(.*)\)", heading) for w in words("".join(part))
    ]
    is_function = re.match(r"\w{1,3}\(", heading)  # as in var(qx)
    unitless = [w for w in rest if w not in ("in", "years", "yrs", "days", "months")]
    for spelling in (
        rest,
        unitless,
        outside if rest == whole else [],
        symbol if "x" in "".join(symbol)[1:] and not is_function else [],
    ):
        for name, spellings in fields.items():
            if spelling and "".join(spelling) in spellings.split():
                return name
    return None


def without_unit(heading: str) -> str:
    return " ".join(
        w for w in words(_split_case(heading)) if w not in PERIOD_OF and w not in FILLERS
    )


def hinted_field(heading: str, kind: str) -> str | None:
    """The field that a heading describes, or names with a unit."""
    said = " ".join(w for w in words(heading) if not (w in SEX_OF and len(w) > 1))
    for field, pattern in HINTS.get(kind, {}).items():
        if re.fullmatch(pattern, said[:200]) or re.fullmatch(pattern, without_unit(heading)[:200]):
            return field
    has_unit = any(word in PERIOD_OF or word in FILLERS for word in words(_split_case(heading)))
    return field_of(without_unit(heading), FIELDS[kind]) if has_unit else None


def _split_case(heading: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)


def is_dimension(heading: str, letters: bool) -> bool:
    """Whether it says only a sex or a year."""
    said = words(heading)
    if sex_in(heading, letters):
        said = [word for word in said if word not in ("sex", "sexes", "sexe", "sexo")]
    return all((w in SEX_OF and (len(w) > 1 or letters)) or re.fullmatch(_YEAR, w) for w in said)


def is_total(text: str) -> bool:
    return plain(text) in ("total", "all", "t", "ensemble", "totaal", "totale", "tous")
