"""This module words the error for an unknown name.

Following its hint must never give a model that was not meant. So a name that looks like a noise,
for instance, is never offered a value.
"""

import difflib
import re
from collections.abc import Collection

from pnsde_core.cautions import Caution, Code
from pnsde_core.language import unsupported
from pnsde_core.language.algebra.expressions import (
    APPLY,
    CONSTANTS,
    FUNCTIONS,
    PARTIAL,
    Call,
    Name,
    is_noise,
    names_in,
    walk,
)
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse import unclear_products
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.resolve.declarations import Declarations
from pnsde_core.language.text import spelling

UNDEFINED_NAME = Code("undefined-name")  # The remedy is to define the name.
MISTYPED_NAME = Code("mistyped-name")  # It may be a slip for something that the error suggests.
NOT_A_VALUE = Code("not-a-value")  # It stands for something, such as a noise, that no value is.

# This is how alike two names must be for one to be suggested for the other, on difflib's scale from
# 0 to 1. It is empirical, and trades missed slips against misleading suggestions.
_LEAST_SIMILARITY = 0.7
_LONGEST_NAME = 80  # Hints look at no more of a name, so that a huge one costs little.

_NOISE_WORDS = set("noise white whitenoise wn wiener rand randn random".split())
_NOISES_IN_TIME = set("eta zeta epsilon Gamma chi nu n w".split())  # As in Γ(t).


def for_unknown(name: Name, declared: Declarations) -> Caution:
    """Return the reason of the error for an unknown name, with the likeliest remedy."""
    bare = spelling.without_time(name.text)
    if reason := why_no_value_will_do(name, declared):
        return NOT_A_VALUE.caution(reason)
    define = f"give it a value on a line of its own, such as {bare} = 1."
    if _is_differentiated(name, declared):
        return UNDEFINED_NAME.caution(
            f"Unknown name {bare}. Give it a formula on a line of its own: {bare} = … ."
        )
    if name.text.endswith("(t)"):
        return UNDEFINED_NAME.caution(
            f"Unknown name {name.text}. Define it on a line of its own: {name.text} = … ."
        )
    if (called := signature(name, declared)) or bracket_after(name, declared):
        base = spelling.without_primes(bare)[0]
        remedy = f"If it is a function, define it: {base}(u) = … ."
        if called:
            remedy = f"Define it on a line of its own: {called} = … ."
        elif product := _product_hint(bare, declared):
            remedy = f"{product} {remedy}"
        elif base == bare:
            remedy += f" If it is a factor, {define}"
        if close := [each for each in FUNCTIONS if bare.lower() in (each, f"{each}e")]:
            return MISTYPED_NAME.caution(f"Unknown name {bare}. Did you mean {close[0]}? {remedy}")
        return UNDEFINED_NAME.caution(f"Unknown name {bare}. {remedy}")
    known = {*declared.names, *CONSTANTS, "t"}
    if hint := _split_hint(bare, known) or _product_hint(bare, declared) or _slip_hint(bare, known):
        return hint.code.caution(f"Unknown name {name.text}. {hint} If not, {define}")
    return UNDEFINED_NAME.caution(f"Unknown name {name.text}. {define[0].upper()}{define[1:]}")


def suggests_a_slip(error: ModelError) -> bool:
    """Return whether the error suggests what an unknown name was meant to be."""
    return isinstance(error.reason, Caution) and error.reason.code == MISTYPED_NAME


def why_no_value_will_do(name: Name, declared: Declarations) -> str | None:
    """Return what an unknown name stands for, if that is no number and no function."""
    bare = spelling.without_time(name.text)
    base, order = spelling.without_primes(bare)
    if bare.startswith("d") and bare[1:] in declared.equations:
        return (
            f"{bare} is the differential of the coordinate {bare[1:]}, and belongs on the left. "
            f"Write out its terms here, or d*{bare[1:]} for a product. Noises, such as dW1, are "
            "named unlike any coordinate."
        )
    if order and base in declared.equations:
        return (
            f"{bare} is a derivative that its own equation gives. Write out that equation's terms."
        )
    is_called = bracket_after(name, declared) or signature(name, declared)
    if order and not is_called and not name.text.endswith("(t)"):
        return f"{base} has no equation, so {bare} has no meaning. If it is a name, drop the prime."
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


def _is_differentiated(name: Name, declared: Declarations) -> bool:
    """Return whether the name is the V of some ∂V/∂x."""
    parts = (part for side, _ in declared.sides() for part in walk(side.node))
    partials = (part for part in parts if isinstance(part, Call) and part.function == PARTIAL)
    return any(next(names_in(part)) == name for part in partials)


def _is_likely_noise(name: Name, declared: Declarations) -> bool:
    """Return whether an unknown name was likely meant as a noise.

    A number in its place would take the noise out of the model, and nothing would show it.
    """
    bare = spelling.without_time(name.text)
    base = spelling.as_spoken(re.split("[_0-9]", bare)[0])
    if base.lower() in _NOISE_WORDS:
        return True
    noisy = [side.node for side, _ in declared.sides() if any(map(is_noise, walk(side.node)))]
    if base == "xi":  # Beside a dW it is Heston's parameter.
        return not any(name in names_in(side) for side in noisy)
    return not noisy and base in (_NOISES_IN_TIME if name.text.endswith("(t)") else ("eta", "zeta"))


def signature(name: Name, declared: Declarations) -> str | None:
    """Return the left side that would define a name which is plainly called, as μ in μ(X_t, t)."""
    for side, _ in declared.sides():
        for call in walk(side.node):
            if isinstance(call, Call) and call.function == APPLY and call.arguments[0] == name:
                given = call.arguments[1:]
                names = [spelling.without_time(a.text) for a in given if isinstance(a, Name)]
                if len(set(names)) < len(given):
                    names = [f"u{k + 1}" for k in range(len(given))]
                return f"{spelling.without_primes(name.text)[0]}({', '.join(names)})"
    return None


def bracket_after(name: Name, declared: Declarations) -> Piece | None:
    """Return the bracket that touches a name on its right, if any."""
    for side, _ in declared.sides():
        if side.start <= name.at < side.end:
            for product in (piece for piece in side.walk() if piece.rule == "product"):
                for pair in unclear_products.factor_pairs(product.parts):
                    opens = pair.touching and pair.right.first.rule == "group"
                    if opens and pair.left.last.start == name.at:
                        return pair.right.first
    return None


def undefined_factors(name: str, declared: Declarations) -> list[str]:
    """Return the undeclared letters of a likely product: ["b"] for bx, if x is a coordinate.

    Only the first two letters can be such, as coefficients stand before what they multiply.
    """
    variables = "|".join(
        re.escape(n) for n in (*declared.equations, "t") if re.fullmatch(r"\w(_\w+)?", n)
    )
    found = re.fullmatch(rf"([^\W\d_]{{1,2}}?)((?:{variables})+|dt|d[WB]\w*)", name)
    if not found or name in spelling.GREEK_LETTERS or name in ("eps", "const"):
        return []
    return [letter for letter in found[1] if letter not in {*declared.names, "t"}]


def _product_hint(name: str, declared: Declarations) -> Caution | None:
    if factors := undefined_factors(name, declared):
        return UNDEFINED_NAME.caution(f"If it is a product, give {' and '.join(factors)} a value.")
    return None


def _split_hint(name: str, known: Collection[str]) -> Caution | None:
    """Return a hint if the name is two known things run together, as sinx, x2 and kax may be."""
    for cut in range(1, min(len(name), _LONGEST_NAME)):
        head, tail = name[:cut], name[cut:]
        if head in FUNCTIONS and tail in known:
            return MISTYPED_NAME.caution(f"Did you mean {head}({tail})?")
        if head in known and tail.isdigit():
            if int(tail[:9]) <= 1:  # x0 and x1 are no powers. int refuses very long numbers.
                return None
            return UNDEFINED_NAME.caution(f"Write {head}^{tail} for a power.")
        if head in known and (tail in known or tail in FUNCTIONS or tail in ("dt", "dW")):
            return MISTYPED_NAME.caution(f"Did you mean the product {head} {tail}? Keep the space.")
    return None


def _slip_hint(name: str, known: Collection[str]) -> Caution | None:
    """Return a hint if the name is close to a known one. Digits that differ are meant to differ."""
    digits = re.findall("[0-9]", name)
    candidates = sorted(other for other in known if re.findall("[0-9]", other) == digits)
    nearest = [other for other in candidates if other.lower() == name.lower()]
    nearest += difflib.get_close_matches(name[:_LONGEST_NAME], candidates, 1, _LEAST_SIMILARITY)
    return MISTYPED_NAME.caution(f"Did you mean {nearest[0]}?") if nearest else None
