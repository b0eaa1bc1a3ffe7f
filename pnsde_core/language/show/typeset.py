"""This module typesets a typed model as it was understood, with SymPy's LaTeX printer.

SymPy gets a tree that is built here, never text. Numbers enter as symbols and nothing is evaluated,
so it neither simplifies what was typed nor computes with it.
"""

import re
from typing import Any

import sympy

from pnsde_core.language.algebra.expressions import (
    BERNOULLI,
    Expression,
    Name,
    Number,
    Operand,
    Power,
    Product,
    Sum,
)
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.resolve.events import When
from pnsde_core.language.resolve.reader import Equation
from pnsde_core.language.show.converted_drift import TooLong, tidied
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.language.show.writing import number_text

_SYMPY_NAMES = {"abs": "Abs", "ceil": "ceiling"}
_RELATIONS = {"less": "<", "greater": ">", "less_equal": r"\le", "greater_equal": r"\ge"}
_RELATIONS |= {"equal": "=", "not_equal": r"\ne"}
_UNINTERPRETED = {"minimum": "min", "maximum": "max", "log2": "log_2", "log10": "log_10"}


class Typeset(Name):
    """This stands in a tree for a part whose text is already LaTeX."""


def latex(model: TypedModel) -> str:
    """Return the model's rows as one aligned block of LaTeX."""
    return _aligned(rows(model))


def rows(model: TypedModel) -> list[str]:
    """Return a row of LaTeX for each equation, named formula, correlation and event."""
    times = r" \circ " if model.calculus == "stratonovich" else r"\,"
    rows = [_equation(equation, times) for equation in model.reading.equations]
    rows += [
        f"{name_latex(n)} &= {expression_latex(node)}" for n, node in model.reading.formulas.items()
    ]
    for one, other, value, _ in model.reading.correlations:
        pair = r"\,".join(rf"\mathrm{{d}}{name_latex(noise[1:])}" for noise in (one, other))
        rows.append(rf"{pair} &= {_factor(value)}\,\mathrm{{d}}t")
    return rows + [_event(when) for when in model.reading.events]


def other_drift_rows(model: TypedModel) -> list[str]:
    """Return a row for each coordinate's drift, in the calculus that the model is not in.

    The model's noise must depend on the state.
    """
    reading = model.reading
    assert reading.correction
    sign, rows = -1 if reading.calculus == "ito" else 1, []
    added = {name: node for name, node in reading.derived.items() if name not in reading.formulas}
    for equation, term in zip(reading.equations, reading.correction, strict=True):
        name = name_latex(equation.coordinate)
        try:
            tree = 0 if term is None else sign * tidied(term, added, expression_latex)
            extra = _printed(tree, order=None) if tree != 0 else ""
        except TooLong:
            general = rf"\tfrac12 \sum_j (\sigma_j \cdot \nabla) \sigma_{{{name},j}}"
            extra = f"-{general}" if sign < 0 else general
        drift = "" if equation.drift is None else expression_latex(equation.drift)
        joiner = " + " if drift and extra and not extra.startswith("-") else " "
        rows.append(rf"{name}:\quad & {(drift + joiner + extra).strip() or 0}")
    return rows


def breakable(row: str) -> str:
    r"""Return a row in a form that a page can break at its signs.

    A line cannot break inside \left( … \right), so those become brackets of a fixed size.
    """
    return row.replace("&", "").replace(r"\left(", r"\bigl(").replace(r"\right)", r"\bigr)")


def _aligned(rows: list[str]) -> str:
    return "\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}"


def _equation(equation: Equation, times_noise: str) -> str:
    terms = {} if equation.drift is None else {"dt": equation.drift}
    right = ""
    for differential, coefficient in (terms | equation.noise).items():
        factor = _factor(coefficient)
        joiner = " + " if right and not factor.startswith("-") else " "
        times = r"\," if differential == "dt" else times_noise
        right += rf"{joiner}{factor}{times}\mathrm{{d}}{name_latex(differential[1:])}"
    return rf"\mathrm{{d}}{name_latex(equation.coordinate)} &={right or ' 0'}"


def _event(when: When) -> str:
    condition = comparison_latex(when.comparison, when.left, when.right)
    resets = (
        rf"{name_latex(x)} \leftarrow {expression_latex(new)}"
        for x, new in when.assignments.items()
    )
    action = r",\ ".join(resets) or r"\text{stop}"
    return rf"\text{{when}}\ & {condition}\colon\ {action}"


def _factor(coefficient: Expression) -> str:
    """Typeset the coefficient of a differential, with brackets round a sum and without a lone 1."""
    if isinstance(coefficient, Sum) and len(coefficient.operands) > 1:
        return rf"\left({expression_latex(coefficient)}\right)"
    return re.sub(r"^(- ?)?1$", r"\1", expression_latex(coefficient))


def expression_latex(node: Expression) -> str:
    return _printed(_tree(node), order="none")


def comparison_latex(relation: str, left: Expression, right: Expression) -> str:
    return f"{expression_latex(left)} {_RELATIONS[relation]} {expression_latex(right)}"


def _printed(tree: Any, order: str | None) -> str:
    names = {symbol: symbol.name for symbol in tree.atoms(sympy.Symbol)}
    text = sympy.latex(tree, order=order, symbol_names=names, inv_trig_style="full")
    # Without a thin space, the product of b and heat would read as one name.
    text = re.sub(r"(?<=[\w}]) (?=\\mathrm)", r"\\,", text)
    return re.sub(r"(\\mathrm\{\w+\}) (?!\\right)(?=[\w\\])", r"\1\\,", text)


def _tree(node: Expression) -> Any:
    """Convert an expression to an unevaluated SymPy tree, with symbols named by their LaTeX."""
    match node:
        case Number(value=value):
            digits, _, exponent = number_text(abs(value)).partition("e")
            power = rf" \cdot 10^{{{int(exponent)}}}" if exponent else ""
            magnitude = (digits + power).removeprefix(r"1 \cdot ")
            return sympy.Symbol(f"-{magnitude}" if value < 0 else magnitude)
        case Typeset(text=text):
            return sympy.Symbol(text)
        case Name(text=text):
            return sympy.Symbol(name_latex(text))
        case Sum(operands=operands):
            terms = (_tree(v) if sign == "+" else _negated(_tree(v)) for sign, v in operands)
            return sympy.Add(*terms, evaluate=False)
        case Product():
            return _product(node)
        case Power(base=base, exponent=exponent):
            return sympy.Pow(_tree(base), _tree(exponent), evaluate=False)
    arguments = map(_tree, node.arguments)
    if node.function.startswith(BERNOULLI):
        rate, primes = r"\left[\frac{u}{e^u - 1}\right]", node.function.removeprefix(BERNOULLI)
        return sympy.Symbol(f"{{{rate}{primes}_{{u = {expression_latex(node.arguments[0])}}}}}")
    if node.function in _UNINTERPRETED:
        return sympy.Function(_UNINTERPRETED[node.function])(*arguments)
    name = _SYMPY_NAMES.get(node.function, node.function.replace("arc", "a"))
    return getattr(sympy, name)(*arguments, evaluate=False)


def _negated(tree: Any) -> Any:
    factors = tree.args if tree.is_Mul and tree.args[0] != -1 else [tree]
    return sympy.Mul(-1, *factors, evaluate=False)


def _product(node: Product) -> Any:
    match node.operands:
        case (Operand(value=Sum(operands=(Operand("-", first),))), *rest):
            return _negated(_product(Product(node.at, (Operand("*", first), *rest))))
    # Numbers go first, as x 2 would look like a name.
    ordered = sorted(node.operands, key=lambda operand: not isinstance(operand.value, Number))
    factors = (
        sympy.Pow(_tree(factor), -1, evaluate=False) if operator == "/" else _tree(factor)
        for operator, factor in ordered
    )
    return sympy.Mul(*factors, evaluate=False)
