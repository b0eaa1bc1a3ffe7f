"""This module finds which calculus a text names, and derives the drift's correction."""

from collections.abc import Mapping
from typing import NamedTuple

from pnsde_core.language.algebra.derivatives import HALF, derivative, product_of, sum_of
from pnsde_core.language.algebra.expressions import Expression, Name, formulas_used_by
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse.statements import CalculusLine, Document
from pnsde_core.models.sde import CALCULI


class Correction(NamedTuple):
    """The correction is Itô's drift minus Stratonovich's.

    It is ½ Σⱼ (∂gⱼ) gⱼ, where gⱼ is the diffusion's column for noise j and ∂gⱼ is its Jacobian.
    """

    terms: tuple[Expression | None, ...]
    formulas: dict[str, Expression]  # The derivatives of the model's formulas.


def stated(document: Document) -> str | None:
    """Return the calculus that the text names by a line or by ∘ dW, or None if it names none.

    It raises if the text mixes the two.
    """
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
    """Derive the correction. `noise` has each coordinate's coefficient of each noise."""
    terms: dict[str, list[Expression | None]] = {name: [] for name in noise}
    derived: dict[str, Expression] = {}
    for noise_name in dict.fromkeys(name for row in noise.values() for name in row):
        column = {name: row[noise_name] for name, row in noise.items() if noise_name in row}
        # (∂g) g is the derivative of g along g, in which each coordinate's slope is its entry of g.
        slopes = dict(column)

        def of_name(name: Name, slopes: dict[str, Expression] = slopes) -> Expression | None:
            return slopes.get(name.text)

        for name in formulas_used_by(formulas, column.values()):
            if (slope := derivative(formulas[name], of_name)) is not None:
                derived[key := f"∂{name}/{noise_name}"] = slope
                slopes[name] = Name(slope.at, key)
        for name, coefficient in column.items():
            terms[name].append(derivative(coefficient, of_name))
    halves = (product_of(HALF, sum_of(("+", term) for term in row)) for row in terms.values())
    return Correction(tuple(halves), derived)
