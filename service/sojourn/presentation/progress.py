"""A progress bar, for a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str, shown: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the fraction done. By default it is shown only to a person."""
    from tqdm.std import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
    hidden = not (_in_a_notebook() or sys.stderr.isatty()) if shown is None else not shown
    with tqdm(desc=title, total=1.0, bar_format=layout, leave=False, disable=hidden) as bar:

        def advance(fraction: float) -> None:
            bar.update(min(fraction, 1.0) - bar.n)

        yield advance


def _in_a_notebook() -> bool:
    return "ipykernel" in sys.modules
