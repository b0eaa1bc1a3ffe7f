"""This module refuses a product that a person could read in another way, such as 1/2x.

Things that stand side by side multiply. The cases here show in the writing alone, and
resolve/call_or_product.py has those that depend on what the names mean.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from pnsde_core.language.algebra.expressions import Differential, Number, Sum, is_noise, unsigned
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.as_written import Piece, touch
from pnsde_core.language.text.words import Word


class FactorPair(NamedTuple):
    """A pair is two neighbours in a product, with the * or / between them if there is one.

    `before` is the pair to its left, which ends with this pair's `left`.
    """

    left: Piece
    sign: Word | None
    right: Piece
    before: "FactorPair | None"

    @property
    def touching(self) -> bool:
        return touch(self.left, self.right)

    @property
    def stands_apart(self) -> bool:
        """Return whether the right side is plainly a factor of its own, as dt and cos t are."""
        right = self.right
        exponential = right.rule == "power" and right.first.text == "e"
        root = right.rule == "root" and right.last.rule == "group"
        return is_differential(right) or exponential or root or right.rule in ("call", "bare_call")


def factor_pairs(parts: Sequence[Any]) -> list[FactorPair]:
    """Return each pair of neighbours among the parts of a product."""
    found: list[FactorPair] = []
    left, sign = parts[0], None
    for part in parts[1:]:
        if isinstance(part, Piece):
            found.append(FactorPair(left, sign, part, found[-1] if found else None))
            left, sign = part, None
        else:
            sign = part
    return found


def is_differential(piece: Piece) -> bool:
    return isinstance(piece.node, Differential)


def refuse_if_unclear(pair: FactorPair) -> None:
    """Raise if the two factors could be read as something other than their product."""
    for check in (
        _check_after_noise,
        _check_number,
        _check_argument,
        _check_exponent,
        _check_divisor,
        _check_star,
    ):
        check(pair)


def refuse_equation_number(side: Piece) -> None:
    """Raise for the (2.1) at the end of a line that was copied from a paper."""
    term = side.parts[-1] if side.rule == "sum" else side
    if term.rule != "product":
        return
    pair = factor_pairs(term.parts)[-1]
    label, after_differential = pair.right, is_differential(pair.left.unsigned)
    pattern = r"[0-9.]+(-[0-9]+)?"
    if after_differential:  # Elsewhere (2a) is taken for a factor.
        pattern += "[a-d]?"
    if pair.sign or pair.touching or not re.fullmatch(rf"[(\[] ?{pattern} ?[)\]]", label.text):
        return
    raise ModelError(
        label.start,
        f"{label.text} could be an equation number or a factor. Remove it, or write * before it.",
    )


def refuse_starred_difference(bracketed: Piece) -> None:
    """Raise for (θ*-x), which has no spaces to tell a starred name from a product."""
    if bracketed.rule == "product" and len(bracketed.parts) == 3:
        pair = factor_pairs(bracketed.parts)[0]
        named = pair.left.rule == pair.right.unsigned.rule == "name"
        starred = pair.sign == "*" and touch(pair.left, pair.sign)
        if named and starred and pair.right.rule == "signed":
            raise _unclear_star(pair)


def _check_after_noise(pair: FactorPair) -> None:
    """Raise for dW t and dW 2, which are what a PDF's subscripts become when pasted."""
    noise, right = pair.left.unsigned, pair.right.first
    if pair.sign or not is_noise(noise.node):
        return
    if right.text == "t" or (right.rule == "number" and (right.text.isdigit() or pair.touching)):
        raise ModelError(
            right.start,
            f"{right.text} could be a subscript of {noise.text} or a factor. Write "
            f"{noise.text}_{right.text.strip('.')} for the first, or put the factor in front.",
        )


def _check_number(pair: FactorPair) -> None:
    """Raise for a number with no operator before it, as in x 2 and 1 000."""
    if not pair.sign and pair.right.rule == "number" and not is_differential(pair.left):
        raise ModelError(
            pair.right.start,
            "An operator is missing before this number. Write * to multiply or ^ for a power, "
            "and no spaces inside a number.",
        )


def _check_argument(pair: FactorPair) -> None:
    """Raise where an argument without brackets may run on, as in sin 3t and √2x."""
    left = pair.left.unsigned
    if left.last.rule == "bare_call":
        unclear = pair.sign == "/" or not pair.stands_apart
    else:
        bare_root = left.rule == "root" and left.parts[1].rule != "group"
        unclear = bare_root and pair.touching and not is_differential(pair.right)
    if unclear:
        raise ModelError(
            left.start,
            "It is unclear where this function's argument ends. Bracket it: sin(3t) or sin(3) t.",
        )


def _check_exponent(pair: FactorPair) -> None:
    """Raise where an exponent without brackets may run on, as in e^-2t and x^1/2."""
    power = pair.left.unsigned
    if power.rule != "power" or is_differential(pair.right):
        return
    base, _, exponent = power.parts
    if exponent.rule == "group":
        return
    exponential = isinstance(base.node, Number) or base.text == "e"
    if pair.touching and (exponential or isinstance(exponent.node, Sum)):
        raise unclear_exponent(pair)
    first_power = unsigned(exponent.node) == Number(base.start, 1.0)
    if first_power and pair.sign == "/" and pair.right.rule == "number":  # x^1/2
        raise unclear_exponent(pair)


def unclear_exponent(pair: FactorPair) -> ModelError:
    """Return the error that offers both readings of an exponent which may run on."""
    power = pair.left.unsigned
    base, exponent = power.parts[0].text, power.parts[2].text
    rest = f"{pair.sign or ' '}{pair.right.text}"
    return ModelError(
        power.start,
        f"It is unclear where this exponent ends. Bracket it: {base}^({exponent}{rest}) or "
        f"{base}^({exponent}){rest}.",
    )


def _check_divisor(pair: FactorPair) -> None:
    """Raise where a divisor may run on, as in 1/2x."""
    fraction = pair.before
    if pair.sign or is_differential(pair.right) or not fraction or fraction.sign != "/":
        return
    # In g/L sin(x) the spacing makes the fraction plain. In 1/2x and a / b c it does not.
    slash = fraction.sign
    if pair.touching or not (touch(fraction.left, slash) and touch(slash, fraction.right)):
        raise ModelError(
            slash.start,
            "It is unclear what this divides by: a/b c could be (a/b) c or a/(b c). "
            "Add the brackets.",
        )


def _check_star(pair: FactorPair) -> None:
    """Raise where a star may be part of a name, as in θ* − x. In a*-2 and a * -x it multiplies."""
    star, right = pair.sign, pair.right
    if star != "*" or right.rule != "signed" or pair.left.last.rule != "name":
        return
    sign, operand = right.parts
    lopsided = touch(pair.left, star) and not (touch(star, sign) and touch(sign, operand))
    if lopsided or (sign == "+" and touch(pair.left, star)):
        raise _unclear_star(pair)


def _unclear_star(pair: FactorPair) -> ModelError:
    name, (sign, operand) = pair.left.last.text, pair.right.parts
    return ModelError(
        pair.left.last.start,
        f"{name}* could be a starred name, or {name} times {sign}{operand.text}. For a name, write "
        f"{name}_star. For a product, write {name}*({sign}{operand.text}).",
    )
