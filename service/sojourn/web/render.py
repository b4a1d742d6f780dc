"""Templates, with every value escaped, and the policy that lets in only our own style and
scripts."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from sojourn.calculations.registry import CALCULATIONS
from sojourn.presentation.answers import brief
from sojourn.presentation.rounding import Grid, as_given
from sojourn.presentation.words import plain, words
from sojourn.runs.access import ANONYMOUS, Caller
from sojourn.runs.views import RunSummary

_ROWS_IN_A_COLUMN = 26


def _joined(*names: str) -> Markup:
    folder = files("sojourn.web") / "static"
    return Markup("\n".join((folder / name).read_text("utf-8") for name in names))


_STYLE = _joined("style.css")
_SCRIPTS = {
    "form": _joined(
        *("values.js", "names.js", "inputs.js", "groups.js", "saving.js", "rows.js"),
        *("pasting.js", "patches.js", "form.js"),
    ),
    "tables": _joined("tables.js"),
    "upload": _joined("upload.js"),
}


def _allowed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


POLICY = (
    f"default-src 'none'; style-src {_allowed(_STYLE)}; "
    f"script-src {' '.join(map(_allowed, _SCRIPTS.values()))}; "
    "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'"
)


def _figures(run: RunSummary, asked_for: Sequence[str]) -> dict[str, str]:
    return brief(CALCULATIONS[run.kind], run.headline, asked_for)


def _side_by_side(grid: Grid) -> list[Grid]:
    """A long, narrow table in pieces."""
    if len(grid.columns) > 4:
        return [grid]
    starts = range(0, len(grid.rows), _ROWS_IN_A_COLUMN)
    return [replace(grid, rows=grid.rows[start : start + _ROWS_IN_A_COLUMN]) for start in starts]


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sojourn.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "counted": "{:,}".format,
    "figures": _figures,
    "given": as_given,
    "plain": plain,
    "side_by_side": _side_by_side,
    "words": words,
}
_TEMPLATES.globals |= {
    "calculations": CALCULATIONS,
    "policy": POLICY,
    "scripts": _SCRIPTS,
    "style": _STYLE,
}
_TEMPLATES.policies["json.dumps_kwargs"] = {}  # the order of a request's fields is kept


def html(template: str, values: Mapping[str, Any], root: str, viewer: Caller | None) -> bytes:
    """Each link starts with `root`."""
    about = {
        "viewer": None if viewer == ANONYMOUS else viewer,
        "may": viewer.may if viewer else lambda _: False,
    }
    page = _TEMPLATES.get_template(f"{template}.html").render(values, root=root, **about)
    return page.encode(errors="replace")
