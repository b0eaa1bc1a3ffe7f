"""Typeset a typed model as it was understood, with SymPy's LaTeX printer.

SymPy gets a tree that is built here, never text. Numbers enter as symbols and nothing is evaluated,
so it neither simplifies what was typed nor computes with it.
"""

import re
from typing import Any

import sympy

from pnsde_core.language.expressions import Expression, Name, Number, Operand, Power, Product, Sum
from pnsde_core.language.reader import Equation
from pnsde_core.language.symbols import name_latex
from pnsde_core.language.typed import TypedModel
from pnsde_core.language.writing import number_text

_SYMPY_NAMES = {"abs": "Abs", "ceil": "ceiling"}
_UNINTERPRETED = {"minimum": "min", "maximum": "max", "log2": "log_2", "log10": "log_10"}


def latex(model: TypedModel) -> str:
    """The equations and the named formulas, as one aligned block."""
    rows = [_equation(equation) for equation in model.reading.equations]
    rows += [f"{name_latex(n)} &= {_latex(node)}" for n, node in model.reading.formulas.items()]
    return "\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}"


def _equation(equation: Equation) -> str:
    terms = {} if equation.drift is None else {"dt": equation.drift}
    right = ""
    for differential, coefficient in (terms | equation.noise).items():
        factor = _latex(coefficient)
        if isinstance(coefficient, Sum) and len(coefficient.operands) > 1:
            factor = rf"\left({factor}\right)"
        factor = re.sub(r"^(- ?)?1$", r"\1", factor)
        joiner = " + " if right and not factor.startswith("-") else " "
        right += rf"{joiner}{factor}\,\mathrm{{d}}{name_latex(differential[1:])}"
    return rf"\mathrm{{d}}{name_latex(equation.coordinate)} &={right or ' 0'}"


def _latex(node: Expression) -> str:
    tree = _tree(node)
    names = {symbol: symbol.name for symbol in tree.atoms(sympy.Symbol)}
    return str(sympy.latex(tree, order="none", symbol_names=names, inv_trig_style="full"))


def _tree(node: Expression) -> Any:
    match node:
        case Number(value=value):
            digits, _, exponent = number_text(abs(value)).partition("e")
            power = rf" \cdot 10^{{{int(exponent)}}}" if exponent else ""
            return sympy.Symbol("-" * (value < 0) + (digits + power).removeprefix(r"1 \cdot "))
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
