"""An improvement scale from a file's parts."""

from collections.abc import Sequence

from sojourn.errors import InvalidRequestError
from sojourn.readers.layout.part import Draft, Part
from sojourn.readers.layout.selection import joined
from sojourn.readers.notation import vocabulary
from sojourn.readers.options import ambiguous

_FAST_IMPROVEMENT = 0.1


def improvement(parts: Sequence[Part]) -> Draft:
    frames = []
    for part in parts:
        column = part.value_column()
        frames.append(part.frame(column, value=part.fractions("value", column, required=True)))
    frame = joined(parts, frames, ["age", "year"])
    reading = parts[0].reading
    said = vocabulary.plain(parts[0].value_column().title)
    if "factor" in said and frame["value"].median() > _FAST_IMPROVEMENT:
        raise InvalidRequestError(
            "the values are factors; a scale holds each year's fall in mortality, such as 0.01",
            "/file",
        )
    is_negative = frame["value"].median() < 0 and not reading.options.sign
    if is_negative and (frame["value"] < -1).any():
        cause = "most values are negative, so they may be changes in mortality, and not its falls"
        raise ambiguous(cause, "sign", ["change", "fall"])
    if is_negative:
        message = "mortality would mostly rise: if the values are its changes, give sign=change"
        reading.warn("implausible_value", message)
    if reading.options.sign == "change":
        frame["value"] = 0.0 - frame["value"]
    if (frame["value"].abs() >= 1).any() and not reading.account.get("scale"):
        raise ambiguous("some values are above 1, so they may be percentages", "scale", [100])
    if frame["value"].abs().median() > _FAST_IMPROVEMENT:
        reading.warn(
            "implausible_value",
            f"mortality would change by {frame['value'].median():.0%} a year: "
            "for percentages, give scale=100",
        )
    return {}, frame
