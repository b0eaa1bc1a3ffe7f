"""Which calculus a typed model is written in, and what that adds to its drift."""

from collections.abc import Mapping
from typing import NamedTuple

from pnsde_core.language.algebra.derivatives import HALF, derivative, times, total
from pnsde_core.language.algebra.expressions import Expression, Name, needed
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.statements import CalculusLine, Document
from pnsde_core.models.sde import CALCULI


class Correction(NamedTuple):
    """Itô's drift minus Stratonovich's: ½ Σⱼ (∂gⱼ) gⱼ, where gⱼ is the column of noise j."""

    terms: tuple[Expression | None, ...]
    formulas: dict[str, Expression]  # The derivatives of the model's formulas.


def stated(document: Document) -> str | None:
    """The calculus that the text names, by a line or by ∘ dW."""
    lines, uses = document.calculi, document.noises
    claims = [*lines, *(CalculusLine("stratonovich", u.word.start) for u in uses if u.is_circled)]
    if claims and not lines:
        claims += [CalculusLine("ito", use.word.start) for use in uses if not use.is_circled]
    for claim in claims:
        if claim.name != claims[0].name:
            raise ModelError(
                claim.at,
                f"This is {CALCULI[claim.name]} noise, but line {claims[0].at.line} has "
                f"{CALCULI[claims[0].name]}'s. Use one calculus: ∘ before every noise, or none.",
            )
    return claims[0].name if claims else None


def correction(
    noise: Mapping[str, Mapping[str, Expression]], formulas: Mapping[str, Expression]
) -> Correction:
    """`noise` has each coordinate's coefficients by noise."""
    terms: dict[str, list[Expression | None]] = {name: [] for name in noise}
    derived: dict[str, Expression] = {}
    for each in dict.fromkeys(each for row in noise.values() for each in row):
        column = {name: row[each] for name, row in noise.items() if each in row}
        slopes = dict(column)

        def of_name(name: Name, slopes: dict[str, Expression] = slopes) -> Expression | None:
            return slopes.get(name.text)

        for name in needed(formulas, column.values()):
            if (slope := derivative(formulas[name], of_name)) is not None:
                derived[key := f"∂{name}/{each}"] = slope
                slopes[name] = Name(slope.at, key)
        for name, coefficient in column.items():
            terms[name].append(derivative(coefficient, of_name))
    halves = (times(HALF, total(("+", term) for term in row)) for row in terms.values())
    return Correction(tuple(halves), derived)
