"""What the pages hold of a stored table, or of one that has just been read."""

from collections.abc import Mapping
from typing import Any

from sojourn.parameters.catalogue import Stored
from sojourn.presentation.basis import Wording
from sojourn.web.report import picture
from sojourn.web.steps import steps_from

_MOST_ROWS = 130


def describe(parameter_set: Mapping[str, Any]) -> dict[str, Any]:
    """From a version as the API gives it. Rows about people are not shown."""
    from sojourn.presentation.previews import preview_of

    content = None if parameter_set["personal"] else parameter_set["content"]
    preview = preview_of(content) if content else None
    parts = Wording(Stored, lambda _: None, _MOST_ROWS).parts({"content": content})
    reference = {"ref": f"{parameter_set['name']}@{parameter_set['version']}"}
    return {
        "set": parameter_set,
        "pictures": [picture(preview, {})] if preview else [],
        "content": parts,
        "steps": steps_from(parameter_set["type"], reference) if parameter_set["version"] else [],
    }
