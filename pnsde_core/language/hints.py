"""What to say of an unknown name. Following a hint must never give a model that was not meant."""

import difflib
import re
from collections.abc import Collection

from pnsde_core.language import spelling
from pnsde_core.language.expressions import FUNCTIONS


def for_unknown(name: str, known: Collection[str], *, before_bracket: bool) -> str:
    if name in ("W", "B") or re.fullmatch(r"d([A-Zw]|[WB]\w+)[0-9]*(_\w+)?", name):
        return (
            "Brownian noises are written dW or dB, or dW1, dW2 and so on where there are several; "
            "dW_t is dW."
        )
    if name == "o":
        return "For Stratonovich noise, write ∘ dW, or the word Stratonovich on a line of its own."
    define = f"give it a value on a line of its own, such as {name} = 1."
    if before_bracket:
        close = [function for function in FUNCTIONS if name.lower() in (function, f"{function}e")]
        guess = f"Did you mean {close[0]}? " if close else ""
        return (
            f"{guess}There is no such function: write it out in those there are, such as exp and "
            f"tanh. If it is a factor, {define}"
        )
    meant = _split(name, known) or _nearest(name, known)
    return f"{meant} If not, {define}" if meant else define[0].upper() + define[1:]


def _split(name: str, known: Collection[str]) -> str | None:
    for cut in range(1, min(len(name), 80)):
        head, tail = name[:cut], name[cut:]
        if head in FUNCTIONS and tail in known:
            return f"Did you mean {head}({tail})?"
        if head in known and tail == "t":
            return f"Write {head} for its value at time t, or {head}*t for a product."
        if head in known and tail.isdigit():
            return f"Write {head}^{tail} for a power." if int(tail) > 1 else None
        if head in known and (tail in known or tail in FUNCTIONS or spelling.is_differential(tail)):
            return f"Did you mean the product {head} {tail}? Keep the space."
    return None


def _nearest(name: str, known: Collection[str]) -> str | None:
    """A slip of the keys. Names that differ in their numbers are meant to differ."""
    digits = re.findall("[0-9]", name)
    candidates = sorted(other for other in known if re.findall("[0-9]", other) == digits)
    nearest = [other for other in candidates if other.lower() == name.lower()]
    nearest += difflib.get_close_matches(name[:80], candidates, n=1, cutoff=0.7)
    return f"Did you mean {nearest[0]}?" if nearest else None
