"""Show on standard error how far a long stage has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from pyomo_ev.errors import count


@contextmanager
def progress(title: str, total: int | None, unit: str) -> Iterator[Callable[..., object]]:
    """Yield a function to call after each of `total` units of work, or with a number of them.

    A terminal shows a bar. A log or a pipe gets one line when the stage begins, if it has a total.
    """
    terminal = sys.stderr.isatty()
    if total and not terminal:
        print(f"{title}: {count(total, unit)}", file=sys.stderr, flush=True)
    look = {"unit": f" {unit}s", "unit_scale": total is None, "delay": 0.5, "leave": False}
    with tqdm(desc=title, total=total, disable=not terminal, **look) as bar:
        yield bar.update


def say(text: str) -> None:
    """Print a line on standard error, above the bar if one is showing."""
    tqdm.write(text, file=sys.stderr)
