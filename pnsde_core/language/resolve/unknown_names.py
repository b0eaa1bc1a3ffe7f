"""What to say of an unknown name. Following a hint must never give a model that was not meant."""

import difflib
import re
from collections.abc import Collection

from pnsde_core.language import unsupported
from pnsde_core.language.algebra.expressions import (
    CONSTANTS,
    FUNCTIONS,
    PARTIAL,
    Call,
    Name,
    is_noise,
    names_in,
    walk,
)
from pnsde_core.language.parse import unclear_products
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.resolve.declarations import Declarations
from pnsde_core.language.text import spelling

_NOISE_WORDS = set("noise white whitenoise wn wiener rand randn random".split())
_NOISES_IN_TIME = set("eta zeta epsilon Gamma chi nu n w".split())  # As in Γ(t).


def for_unknown(name: Name, declared: Declarations) -> str:
    bare = spelling.without_time(name.text)
    if reason := why_no_value_will_do(name, declared):
        return reason
    define = f"give it a value on a line of its own, such as {bare} = 1."
    if is_differentiated(name, declared):
        return f"Unknown name {bare}. Give it a formula on a line of its own: {bare} = … ."
    if name.text.endswith("(t)"):
        return f"Unknown name {name.text}. Define it on a line of its own: {name.text} = … ."
    if bracket_after(name, declared):
        close = [function for function in FUNCTIONS if bare.lower() in (function, f"{function}e")]
        guess = f"Did you mean {close[0]}? " if close else ""
        stem = spelling.without_primes(bare)[0]
        factor = f" If it is a factor, {define}" * (stem == bare)
        return (
            f"Unknown name {bare}. {guess}If it is a function, define it: {stem}(u) = … .{factor}"
        )
    known = {*declared.names, *CONSTANTS, "t"}
    meant = _split(bare, known) or _as_product(bare, declared) or _nearest(bare, known)
    advice = f"{meant} If not, {define}" if meant else define[0].upper() + define[1:]
    return f"Unknown name {name.text}. {advice}"


def why_no_value_will_do(name: Name, declared: Declarations) -> str | None:
    """For a name that stands for something other than a number or a function."""
    bare = spelling.without_time(name.text)
    stem, order = spelling.without_primes(bare)
    if bare.startswith("d") and bare[1:] in declared.equations:
        return (
            f"{bare} is the differential of the coordinate {bare[1:]}, and belongs on the left. "
            f"Write out its terms here, or d*{bare[1:]} for a product. Noises, such as dW1, are "
            "named unlike any coordinate."
        )
    if order and stem in declared.equations:
        return (
            f"{bare} is a derivative that its own equation gives. Write out that equation's terms."
        )
    if order and not bracket_after(name, declared) and not name.text.endswith("(t)"):
        return f"{stem} has no equation, so {bare} has no meaning. If it is a name, drop the prime."
    if (head := bare.partition("_")[0]) in unsupported.BY_WORD and (
        head not in "ΣΠ" or head != bare
    ):
        return f"{name.text}: {unsupported.BY_WORD[head]}"
    if re.fullmatch(r"d([A-Zw]|[WB]\w+)[0-9]*(_\w+)?", bare):
        return (
            f"Unknown name {name.text}. Brownian noises are written dW, dB or dZ, or dW1, dW2 and "
            "so on where there are several. For the derivative of a function, write V'(x)."
        )
    if re.fullmatch("[WB][0-9]*(_[0-9]+)?", bare) and bare != name.text:
        return f"{name.text} is a Brownian motion itself. Make it a coordinate: dY = dW, Y(0) = 0."
    if spelling.WHITE.fullmatch(bare) and bare != name.text:
        return (
            f"{name.text} is white noise, which belongs in an equation for a derivative: "
            "x' = f + s xi. In differentials, write dW in place of xi dt."
        )
    if _is_likely_noise(name, declared):
        return (
            f"Unknown name {name.text}, which looks like a noise. Write white noise as xi in an "
            "equation for a derivative, x' = f + s xi, or use dW in one for a differential, "
            "dx = f dt + s dW. If it is no noise, define it on a line of its own."
        )
    if bare == "o":
        return "For Stratonovich noise, write ∘ dW, or the word Stratonovich on a line of its own."
    if bare[-1:] == "t" and bare[:-1] in declared.equations:
        x = bare[:-1]
        return f"Unknown name {bare}. Write {x} for its value at time t, or {x}*t for a product."
    return None


def is_differentiated(name: Name, declared: Declarations) -> bool:
    parts = (part for side, _ in declared.sides() for part in walk(side.node))
    partials = (part for part in parts if isinstance(part, Call) and part.function == PARTIAL)
    return any(next(names_in(part)) == name for part in partials)


def _is_likely_noise(name: Name, declared: Declarations) -> bool:
    """A number in its place would take the noise out of the model, and nothing would show it."""
    bare = spelling.without_time(name.text)
    stem = spelling.as_spoken(re.split("[_0-9]", bare)[0])
    if stem.lower() in _NOISE_WORDS:
        return True
    noisy = [side.node for side, _ in declared.sides() if any(map(is_noise, walk(side.node)))]
    if stem == "xi":  # Beside a dW it is Heston's parameter.
        return not any(name in names_in(side) for side in noisy)
    return not noisy and stem in (_NOISES_IN_TIME if name.text.endswith("(t)") else ("eta", "zeta"))


def bracket_after(name: Name, declared: Declarations) -> Piece | None:
    """The bracket that touches a name on its right, if any."""
    for side, _ in declared.sides():
        if side.start <= name.at < side.end:
            for piece in side.walk():
                for joint in (
                    unclear_products.joints(piece.parts) if piece.form == "product" else ()
                ):
                    opens = joint.touching and joint.right.first.form == "group"
                    if opens and joint.left.last.start == name.at:
                        return joint.right.first
    return None


def undefined_factors(name: str, declared: Declarations) -> list[str]:
    """b for bx, where x is a coordinate: coefficients stand before what they multiply."""
    variables = "|".join(
        re.escape(n) for n in (*declared.equations, "t") if re.fullmatch(r"\w(_\w+)?", n)
    )
    found = re.fullmatch(rf"([^\W\d_]{{1,2}}?)((?:{variables})+|dt|d[WB]\w*)", name)
    if not found or name in spelling.GREEK_LETTERS or name in ("eps", "const"):
        return []
    return [letter for letter in found[1] if letter not in {*declared.names, "t"}]


def _as_product(name: str, declared: Declarations) -> str | None:
    factors = undefined_factors(name, declared)
    return f"If it is a product, give {' and '.join(factors)} a value." if factors else None


def _split(name: str, known: Collection[str]) -> str | None:
    for cut in range(1, min(len(name), 80)):
        head, tail = name[:cut], name[cut:]
        if head in FUNCTIONS and tail in known:
            return f"Did you mean {head}({tail})?"
        if head in known and tail.isdigit():
            return f"Write {head}^{tail} for a power." if int(tail[:9]) > 1 else None
        if head in known and (tail in known or tail in FUNCTIONS or tail in ("dt", "dW")):
            return f"Did you mean the product {head} {tail}? Keep the space."
    return None


def _nearest(name: str, known: Collection[str]) -> str | None:
    """A slip of the keys. Names that differ in their numbers are meant to differ."""
    digits = re.findall("[0-9]", name)
    candidates = sorted(other for other in known if re.findall("[0-9]", other) == digits)
    nearest = [other for other in candidates if other.lower() == name.lower()]
    nearest += difflib.get_close_matches(name[:80], candidates, n=1, cutoff=0.7)
    return f"Did you mean {nearest[0]}?" if nearest else None
