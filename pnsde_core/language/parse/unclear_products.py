"""Things that stand side by side multiply, unless a person could read them in another way.

This module refuses the cases that show in the writing alone. resolve/call_or_product.py has those
that depend on what the names mean.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from pnsde_core.language.algebra.expressions import Differential, Number, Sum, is_noise, unsigned
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.as_written import Piece, touch
from pnsde_core.language.text.words import Word


class Joint(NamedTuple):
    """Two neighbours in a product."""

    left: Piece
    sign: Word | None
    right: Piece
    before: "Joint | None"

    @property
    def touching(self) -> bool:
        return touch(self.left, self.right)

    @property
    def stands_apart(self) -> bool:
        """Whether the right side is plainly a factor of its own, as dt and cos t are."""
        right = self.right
        exponential = right.form == "power" and right.first.text == "e"
        root = right.form == "root" and right.last.form == "group"
        return is_differential(right) or exponential or root or right.form in ("call", "bare_call")


def joints(parts: Sequence[Any]) -> list[Joint]:
    found: list[Joint] = []
    left, sign = parts[0], None
    for part in parts[1:]:
        if isinstance(part, Piece):
            found.append(Joint(left, sign, part, found[-1] if found else None))
            left, sign = part, None
        else:
            sign = part
    return found


def is_differential(piece: Piece) -> bool:
    return isinstance(piece.node, Differential)


def refuse_if_unclear(joint: Joint) -> None:
    for check in (_after_noise, _number, _argument, _exponent, _divisor, _star):
        check(joint)


def refuse_equation_number(side: Piece) -> None:
    """The (2.1) at the end of a line that was copied from a paper."""
    term = side.parts[-1] if side.form == "sum" else side
    if term.form != "product":
        return
    joint = joints(term.parts)[-1]
    label, after_differential = joint.right, is_differential(joint.left.unsigned)
    pattern = r"[0-9.]+(-[0-9]+)?" + "[a-d]?" * after_differential
    if joint.sign or joint.touching or not re.fullmatch(rf"[(\[] ?{pattern} ?[)\]]", label.text):
        return
    raise ModelError(
        label.start,
        f"{label.text} could be an equation number or a factor. Remove it, or write * before it.",
    )


def refuse_starred_difference(bracketed: Piece) -> None:
    """(θ*-x), which has no spaces to tell by."""
    if bracketed.form == "product" and len(bracketed.parts) == 3:
        joint = joints(bracketed.parts)[0]
        named = joint.left.form == joint.right.unsigned.form == "name"
        starred = joint.sign == "*" and touch(joint.left, joint.sign)
        if named and starred and joint.right.form == "signed":
            raise _starred(joint)


def _after_noise(joint: Joint) -> None:
    """dW t and dW 2 are what a PDF's subscripts become when pasted."""
    noise, right = joint.left.unsigned, joint.right.first
    if joint.sign or not is_noise(noise.node):
        return
    if right.text == "t" or (right.form == "number" and (right.text.isdigit() or joint.touching)):
        raise ModelError(
            right.start,
            f"{right.text} could be a subscript of {noise.text} or a factor. Write "
            f"{noise.text}_{right.text.strip('.')} for the first, or put the factor in front.",
        )


def _number(joint: Joint) -> None:
    if not joint.sign and joint.right.form == "number" and not is_differential(joint.left):
        raise ModelError(
            joint.right.start,
            "An operator is missing before this number. Write * to multiply or ^ for a power, "
            "and no spaces inside a number.",
        )


def _argument(joint: Joint) -> None:
    left = joint.left.unsigned
    if left.last.form == "bare_call":
        unclear = joint.sign == "/" or not joint.stands_apart
    else:
        bare_root = left.form == "root" and left.parts[1].form != "group"
        unclear = bare_root and joint.touching and not is_differential(joint.right)
    if unclear:
        raise ModelError(
            left.start,
            "It is unclear where this function's argument ends. Bracket it: sin(3t) or sin(3) t.",
        )


def _exponent(joint: Joint) -> None:
    power = joint.left.unsigned
    if power.form != "power" or is_differential(joint.right):
        return
    base, _, exponent = power.parts
    if exponent.form == "group":
        return
    exponential = isinstance(base.node, Number) or base.text == "e"
    if joint.touching and (exponential or isinstance(exponent.node, Sum)):
        raise unclear_exponent(joint)
    first_power = unsigned(exponent.node) == Number(base.start, 1.0)
    if first_power and joint.sign == "/" and joint.right.form == "number":  # x^1/2
        raise unclear_exponent(joint)


def unclear_exponent(joint: Joint) -> ModelError:
    power = joint.left.unsigned
    base, exponent = power.parts[0].text, power.parts[2].text
    rest = f"{joint.sign or ' '}{joint.right.text}"
    return ModelError(
        power.start,
        f"It is unclear where this exponent ends. Bracket it: {base}^({exponent}{rest}) or "
        f"{base}^({exponent}){rest}.",
    )


def _divisor(joint: Joint) -> None:
    fraction = joint.before
    if joint.sign or is_differential(joint.right) or not fraction or fraction.sign != "/":
        return
    # In g/L sin(x) the spacing makes the fraction plain. In 1/2x and a / b c it does not.
    slash = fraction.sign
    if joint.touching or not (touch(fraction.left, slash) and touch(slash, fraction.right)):
        raise ModelError(
            slash.start,
            "It is unclear what this divides by: a/b c could be (a/b) c or a/(b c). "
            "Add the brackets.",
        )


def _star(joint: Joint) -> None:
    """In θ* − x the star is part of a name. In a*-2 and a * -x it multiplies."""
    star, right = joint.sign, joint.right
    if star != "*" or right.form != "signed" or joint.left.last.form != "name":
        return
    sign, operand = right.parts
    lopsided = touch(joint.left, star) and not (touch(star, sign) and touch(sign, operand))
    if lopsided or (sign == "+" and touch(joint.left, star)):
        raise _starred(joint)


def _starred(joint: Joint) -> ModelError:
    name, (sign, operand) = joint.left.last.text, joint.right.parts
    return ModelError(
        joint.left.last.start,
        f"{name}* could be a starred name, or {name} times {sign}{operand.text}. For a name, write "
        f"{name}_star. For a product, write {name}*({sign}{operand.text}).",
    )
