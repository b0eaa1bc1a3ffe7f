"""This module shows how far a long run has got."""

import contextlib
from collections.abc import Callable, Iterator

from tqdm import tqdm

from pnsde_core.solvers.tolerance.passes import Progress

# This is empirical: a bar that comes sooner clutters short runs, and a later one looks like a hang.
_QUIET_SECONDS = 3


@contextlib.contextmanager
def shown(callback: Callable[[float], object] | None) -> Iterator[Progress]:
    """Tell the callback, or else draw a bar on standard error once the run has proved long."""
    if callback is not None:
        # How many passes it takes is not known, so each counts as half of what is left.
        yield lambda number, share: callback(1 - (2 - share) / 2**number)
        callback(1.0)
        return
    with bar() as draw:
        yield lambda number, share: draw(f"Solving, pass {number}", share)


@contextlib.contextmanager
def bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that draws a title and the share done, once the run has proved long."""
    bars: list[tqdm] = []

    def draw(title: str, share: float) -> None:
        if not bars:  # Not sooner, as compiling would count as waiting.
            form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            bars.append(
                tqdm(None, title, 1, bar_format=form, delay=_QUIET_SECONDS, leave=False, miniters=0)
            )
        bars[0].set_description_str(title, refresh=False)
        bars[0].n = share
        bars[0].update(0)

    try:
        yield draw
    finally:
        for each in bars:
            each.close()
