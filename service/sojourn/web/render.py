"""Templates, with every value escaped, and the policy that lets in only our own style and
script."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

_STYLE, _SCRIPT = (
    (files("sojourn.web") / "templates" / name).read_text("utf-8")
    for name in ("style.css", "upload.js")
)
_COUNTED = ("year", "age", "time", "row", "start", "version")


def _allowed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


POLICY = (
    f"default-src 'none'; style-src {_allowed(_STYLE)}; script-src {_allowed(_SCRIPT)}; "
    "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'"
)


def cell(value: Any, column: str = "") -> str:
    """At least four significant figures. The files hold every digit."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return json.dumps(value, ensure_ascii=False)[:500]
    if column in _COUNTED or not value:
        return f"{value:.7g}"
    if isinstance(value, int) or abs(value) >= 1e5:
        return f"{value:,.0f}"
    return (
        f"{value:,.2f}"
        if abs(value) >= 100
        else f"{value:.3f}"
        if abs(value) >= 1
        else f"{value:#.4g}"
    )


def words(name: str) -> str:
    return (
        name.upper()
        if name in ("aic", "bic")
        else name.replace("_", " ").replace("-", " ").capitalize()
    )


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sojourn.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"cell": cell, "words": words}
_TEMPLATES.globals |= {"style": Markup(_STYLE), "script": Markup(_SCRIPT), "policy": POLICY}


def html(template: str, values: Mapping[str, Any], root: str) -> bytes:
    """Each link starts with `root`."""
    return (
        _TEMPLATES.get_template(f"{template}.html")
        .render(values, root=root)
        .encode(errors="replace")
    )
