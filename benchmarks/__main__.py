"""Runs each benchmark in this folder in a process of its own, after saying what it compares."""

import ast
import subprocess
import sys
from pathlib import Path

_PARTS_OF_OTHERS = {"bare_handler", "jact_side"}


def benchmarks() -> dict[str, str]:
    sources = {
        path.stem: path.read_text() for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
    }
    return {
        name: ast.get_docstring(ast.parse(source)) or ""
        for name, source in sources.items()
        if '__name__ == "__main__"' in source and name not in _PARTS_OF_OTHERS
    }


if __name__ == "__main__":
    known, failed = benchmarks(), []
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"there is no benchmark {min(unknown)!r}; there are {', '.join(known)}")
    for name in sys.argv[1:] or known:
        print(f"\n== {name} ==\n{known[name]}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"these did not finish: {', '.join(failed)}")
