"""This module sets a formula as HTML, with the release of KaTeX that the dashboard uses.

KaTeX runs here, in QuickJS, so a page carries no script for it, and its faults are known at once.
"""

import functools
import html
from pathlib import Path
from typing import NamedTuple

import quickjs

from pages.export import katex

# Macros can expand a line into millions of symbols. No formula for reading comes near these limits.
_MAX_BYTES = 32 * 2**20
_MAX_SECONDS = 10


class Formula(NamedTuple):
    """A formula is what KaTeX made of some LaTeX. What it could not set is in red."""

    html: str
    fault: str  # Why it could not be set, or nothing.


@functools.lru_cache(maxsize=4096)
def typeset(latex: str, display: bool) -> Formula:
    """Set LaTeX, on a line of its own if `display` is true, or else as part of a sentence."""
    try:
        markup, fault = _katex()(latex, display, run_gc=False)
    except quickjs.JSException:
        markup = f'<span class="katex-error" style="color:#cc0000">{html.escape(latex)}</span>'
        fault = "It is too long, or too deeply nested"
    return Formula(markup, fault.rstrip(". "))


@functools.cache
def _katex() -> quickjs.Function:
    """Return the function of typeset.js. Any thread may call it, and it can reach no file."""
    ours = Path(__file__).with_suffix(".js").read_text("utf-8")
    try:
        function = quickjs.Function("typeset", f"{katex.script()}\n{ours}")
    except quickjs.JSException as error:
        raise katex.not_found() from error
    function.set_memory_limit(_MAX_BYTES)
    function.set_time_limit(_MAX_SECONDS)
    return function
