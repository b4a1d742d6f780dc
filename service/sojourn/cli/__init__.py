"""The `sojourn` command. Each command imports what it needs, so that the others start quickly."""

import os
import sys

from pydantic import ValidationError

from sojourn.cli.commands import app
from sojourn.cli.printing import print_problem
from sojourn.errors import InvalidRequestError, SojournError


def main() -> None:
    # Arrow reads this when it is imported. Its own allocator keeps what numpy could have reused.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        app()
    except SojournError as error:
        print_problem(error.problem())
        sys.exit(1)
    except ValidationError as error:
        if error.title != "Settings":
            raise
        first = error.errors()[0]
        detail = f"SOJOURN_{str(first['loc'][0]).upper()}: {first['msg']}"
        print_problem(InvalidRequestError(detail).problem())
        sys.exit(1)
