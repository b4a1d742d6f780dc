"""Made-up requests to which an earlier release gave wrong answers."""

import json
from pathlib import Path

from sojourn import calculate

FOLDER = Path(__file__).parent / "requests"


def case(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def run(name, **changes):
    return calculate(name.partition(".")[0], case(name) | changes)


def message(result, code):
    warnings = result["warnings"] if isinstance(result, dict) else result.warnings
    return " ".join(warning["message"] for warning in warnings if warning["code"] == code)
