"""Which calculus a typed model is written in, and what that adds to its drift."""

from collections.abc import Mapping
from typing import NamedTuple

from pnsde_core.language import products
from pnsde_core.language.declarations import Declarations
from pnsde_core.language.differentiation import HALF, derivative, times, total
from pnsde_core.language.errors import ModelError
from pnsde_core.language.expressions import Expression, Name, needed
from pnsde_core.language.pieces import Piece
from pnsde_core.language.syntax import CalculusLine
from pnsde_core.models.sde import CALCULI


class Correction(NamedTuple):
    """Itô's drift minus Stratonovich's: ½ Σⱼ (∂gⱼ) gⱼ, where gⱼ is the column of noise j."""

    terms: tuple[Expression | None, ...]
    formulas: dict[str, Expression]  # The derivatives of the model's formulas.


def stated(declared: Declarations, lines: list[CalculusLine]) -> str | None:
    """The calculus that the text names, by a line or by ∘ dW."""
    names = [piece for side in declared.sides() for piece in side.walk() if piece.form == "name"]
    noises = [piece for piece in names if products.is_differential(piece) and piece.text != "dt"]
    circled = [piece for piece in names if _is_circled(piece)]
    for piece in circled:
        if not products.is_differential(piece) or piece.text.endswith("dt"):
            raise ModelError(
                piece.start, "∘ belongs before a noise, as in x ∘ dW. Multiply with *."
            )
    claims = [*lines, *(CalculusLine("stratonovich", piece.start) for piece in circled)]
    if circled and not lines:
        claims += [CalculusLine("ito", piece.start) for piece in noises if not _is_circled(piece)]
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


def _is_circled(piece: Piece) -> bool:
    return piece.text.startswith("∘")
