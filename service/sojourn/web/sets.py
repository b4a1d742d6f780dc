"""What the pages hold of a stored table, or of one that has just been read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sojourn.parameters.catalogue import Stored
from sojourn.presentation.basis import WITHIN, Wording
from sojourn.presentation.comparisons import inputs_grid
from sojourn.presentation.rounding import Grid
from sojourn.presentation.words import words
from sojourn.runs.parameter_sets import ParameterSet
from sojourn.web.report import picture
from sojourn.web.steps import steps_from

_MOST_ROWS = 130


def describe(parameter_set: ParameterSet) -> dict[str, Any]:
    """Rows about people are not shown."""
    from sojourn.presentation.previews import preview_of

    content = None if parameter_set.personal else parameter_set.content
    preview = preview_of(content) if content else None
    parts = Wording(Stored, lambda _: None, _MOST_ROWS).parts({"content": content})
    reference = {"ref": f"{parameter_set.name}@{parameter_set.version}"}
    return {
        "set": parameter_set,
        "pictures": [picture(preview, {})] if preview else [],
        "content": parts,
        "account": _account(parameter_set.reading or {}),
        "steps": steps_from(parameter_set.type, reference) if parameter_set.version else [],
    }


def changes(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> Grid:
    """Between two versions' contents."""
    wording = Wording(Stored, lambda _: None, 0)
    lines = (wording.all_lines({"content": own}).items() for own in (earlier, later))
    first, second = ({n.partition(WITHIN)[2]: text for n, text in own} for own in lines)
    return replace(
        inputs_grid(first, second, most=_MOST_ROWS), headings=["Setting", "Before", "Now"]
    )


def _account(reading: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """How the file was read."""
    lines = [(words(n), own) for n, own in reading.items() if n not in ("checks", "guesses")]
    for guess in reading.get("guesses", ()):
        lines.append(("Taken", f"{guess['taken']} ({guess['overruled_by']} overrules it)"))
    for name, check in reading.get("checks", {}).items():
        gap = f"differs from the file's own by at most {check['largest_gap']:.2g}"
        lines.append(("Checked", f"{words(name)}, as computed, {gap}, at age {check['age']:g}"))
    return lines
