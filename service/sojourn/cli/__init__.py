"""The `sojourn` command. Each command imports what it needs, so that the others start quickly."""

import os
import sys

from sojourn.cli.commands import app
from sojourn.cli.printing import print_problem
from sojourn.errors import SojournError


def main() -> None:
    # Arrow reads this when it is imported. Its own allocator keeps what numpy could have reused.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        app()
    except SojournError as error:
        print_problem(error.problem())
        sys.exit(1)
    except OSError as error:  # such as a full disk, or a folder that cannot be written
        sys.exit(f"{error.filename or 'A file'}: {error.strerror or error}")
