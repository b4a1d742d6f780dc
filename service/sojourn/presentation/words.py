"""Fields' and columns' names in plain words."""

import re

_PHRASES = {
    "adjustment": "Stress",
    "adjustments": "Stresses",
    "aic": "AIC",
    "aic_change": "Change in AIC",
    "benefits_value": "Value of benefits",
    "bic": "BIC",
    "claims_value": "Value of claims",
    "expenses_value": "Value of expenses",
    "first_state_years": "Years in the first state",
    "gompertz_makeham": "Gompertz-Makeham law",
    "id": "ID",
    "in_states": "Paid while in",
    "last_state_people": "People in the last state",
    "law_transition": "Transition",
    "log_linear": "Log-linear law",
    "minus_2_log_likelihood": "-2 log L",
    "multiply": "Multiply by",
    "on_entering": "Paid on entering",
    "on_lapse": "Paid on lapse",
    "outputs": "Tables wanted",
    "overrides": "Changed settings",
    "p_value": "p-value",
    "premiums_value": "Value of premiums",
    "sullivan": "Sullivan's method",
    "soa_table": "Society of Actuaries table",
}
_SYMBOLS = ("a", "b", "c", "t", "z", "ax", "dx", "ex", "lx", "mx", "qx")


def words(name: str) -> str:
    if name in _PHRASES or name in _SYMBOLS:
        return _PHRASES.get(name, name)
    if name.endswith("_t"):
        return f"{words(name.removesuffix('_t'))}: t"
    return name.replace("_", " ").replace("-", " ").capitalize()


def plain(description: str | None) -> str:
    """A docstring on one line, with quotation marks for its marks of code."""
    text = (description or "").replace('`{"run": id}`', "a stored run")
    return " ".join(re.sub("`([^`]*)`", r"“\1”", text).split())


def printable(text: str) -> str:
    """With control characters spelt out, so that none acts on a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
