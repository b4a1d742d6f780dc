"""What administration systems call a policy's facts, and the codes in which they write them."""

import re
from collections.abc import Mapping

from sojourn.parameters.kit.spellings import plain

IN_FORCE, IN_CLAIM, PAID_UP = "in force", "in claim", "paid up"

DATE = (
    r"[0-9]{1,4}[-/.][0-9][0-9]?[-/.][0-9]{1,4}([ T].*)?|"
    r"[0-9][0-9]?[- ][A-Za-z]{3,9}[- ][0-9]{2,4}|"
    r"[A-Za-z]{3,9} [0-9][0-9]?, [0-9]{4}"
)
PACKED_DATE = r"(18|19|20|21|99)[0-9]{2}(0[1-9]|1[0-2])[0-3][0-9]|[0-3][0-9][A-Za-z]{3}[0-9]{4}"
"""Such as 20241231 and 31DEC2024."""


def _by_word(spellings: Mapping[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_STATUSES = _by_word(
    {
        IN_FORCE: "inforce inf if active live current premiumpaying paying prempaying "
        "inforcepremiumpaying activepremiumpaying reinstated grace ingrace graceperiod arrears "
        "inarrears inforcearrears",
        IN_CLAIM: "inclaim onclaim claim claimant claiming openclaim claimopen inpayment "
        "claiminpayment activeclaim disabled clm",
        PAID_UP: "paidup pup rpu reducedpaidup fullypaid fullypaidup nonforfeiture nfo "
        "shortenedbenefitperiod sbp",
        "lapsed": "lapsed lapse lap",
        "dead": "dead death died deceased dth deathclaim",
        "surrendered": "surrendered surrender surr sur",
        "cancelled": "cancelled canceled cancellation canc cxl void voided rescinded nottaken "
        "nottakenup ntu freelook",
        "expired": "expired expiry matured maturity",
        "exhausted": "exhausted benefitsexhausted benefitexhausted",
        "terminated": "terminated termed ended inactive ceased notinforce outofforce",
    }
)
_FLAGS = _by_word(
    {"yes": "y yes true t 1 x j ja oui si wahr vrai", "no": "n no false f 0 nein non falsch faux"}
)
_CLAIM_STATUSES = _by_word(
    {"yes": "open active inpayment paying approved", "no": "closed recovered denied none noclaim"}
)
_FREQUENCIES = _by_word(
    {
        "1": "a an ann annual annually y yearly year jahrlich annuel anual 年払",
        "2": "s sa semi semiannual semiannually h hy halfyearly biannual halbjahrlich semestriel "
        "semestral 半年払",
        "4": "q qt qtr qtrly qtly quarter quarterly vierteljahrlich trimestriel trimestral",
        "12": "m mo mth mthly mon month monthly monatlich mensuel mensual 月払",
        "26": "fortnightly biweekly",
        "52": "w weekly",
        "0": "single sp singlepremium",
    }
)
_ABBREVIATIONS = _by_word(
    {
        "date": "dt dte",
        "claim": "clm claims",
        "premium": "prem prm premiums prems",
        "benefit": "ben bnft benefits",
        "flag": "flg ind indicator yn sw",
        "status": "stat sts",
        "termination": "trm termn terminated",
        "cancellation": "cancel cancelled canceled",
        "effective": "eff",
        "issue": "iss issued",
        "count": "cnt",
        "number": "no num nbr n",
        "annual": "ann annualised annualized annlzd yearly",
        "birth": "brth bth",
        "incurred": "incur incurral",
        "modal": "modl",
        "mode": "md",
        "frequency": "freq",
        "instalment": "installment",
        "remaining": "rem left",
        "reason": "rsn",
        "death": "dth",
        "total": "tot cum cumulative itd",
        "paid": "pd",
        "policies": "pols",
        "payment": "pay pmt payments billing bill",
    }
)
_FILLERS = {"policy", "pol", "contract", "cover", "coverage", "current", "cur", "curr"}
_FILLERS |= {"of", "the", "is", "code", "cd", "desc", "amount", "amt"}


def described(heading: str) -> str:
    """Its words, spelt out, without those that say nothing: `POL_TRM_DT` is `termination date`."""
    words = re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))
    return " ".join(_ABBREVIATIONS.get(word, word) for word in words if word not in _FILLERS)


def _joined(text: str) -> str:
    return re.sub(r"[\W_]+", "", plain(text))


def status_of(text: str) -> str | None:
    """`IN_FORCE`, `IN_CLAIM`, `PAID_UP`, or why a policy has ended. A single letter says nothing:
    D may be dead or disabled."""
    return _STATUSES.get(_joined(text))


def flag_of(text: str, of_claim: bool = False) -> bool | None:
    word = _joined(text)
    said = _FLAGS.get(word) or (_CLAIM_STATUSES.get(word) if of_claim else None)
    return None if said is None else said == "yes"


def frequency_of(text: str) -> float | None:
    """Instalments a year, from a word. It is 0 for a single premium."""
    found = _FREQUENCIES.get(_joined(text))
    return None if found is None else float(found)


_LIKE = {
    "end_date": r"(?!.*claim).*(termination|lapse|death|cancel|surrender|exit|expir|end).*date|dod",
    "claim_date": r".*(claim|disab|onset|incur).*date.*|date.*(claim|disab|onset|incur).*",
    "issue_date": r".*(issue|start|entry|effective|commencement|inception).*date.*",
    "paid_up": r".*paid ?up.*",
    "premiums_paid": r"(?=.*premium).*(paid|total|to date).*",
    "claims_paid": r"(?=.*(claim|benefit)).*(paid|to date).*",
    "pool_left": r".*(pool|remaining).*",
    "count": r"(.* )?(count|lives|policies)( .*)?|weight",
    "instalment": r".*(modal|instalment).*",
    "premium": r".*premium(?!.*(basis|type|term|frequency|mode|status|date|class)).*",
    "amount": r".*(sum (assured|insured)|face|benefit)(?!.*(period|years|type|option)).*",
    "status": r"(?!.*(marital|smok|tobacco|tax|employ)).*status.*",
    "in_claim": r".*(in claim|on claim|claim flag|disabled)",
    "in_force": r"in ?force flag|active( flag)?",
    "years_in_force": r".*(in ?force|issue year).*|year",
    "duration": r".*claim.*(dur|start|month|year).*",
}


def field_like(heading: str) -> str | None:
    """The field of an upload that a heading may stand for, on a generous view."""
    said = described(heading)
    if said == "year" and "pol" not in plain(heading):
        return None
    return next((field for field, like in _LIKE.items() if re.fullmatch(like, said)), None)
