"""This module typesets a question as it was understood."""

from pnsde_core.language.algebra.expressions import (
    AT_A_TIME,
    LOGIC,
    RELATIONS,
    Call,
    Expression,
    map_children,
)
from pnsde_core.language.question.statistics import PATH_FUNCTIONS
from pnsde_core.language.show.typeset import Typeset, comparison_latex, expression_latex

_FORMS = {
    "max": r"\max_t\left(%s\right)",
    "min": r"\min_t\left(%s\right)",
    "integral": r"\int \left(%s\right)\mathrm{d}t",
}


def latex(node: Expression) -> str:
    """Return the LaTeX of a question, or of an argument in it."""
    match node:
        case Call(function="not", arguments=(part,)):
            return rf"\text{{not}}\left({latex(part)}\right)"
        case Call(function="and" | "or" as word, arguments=parts):
            return rf"\ \text{{{word}}}\ ".join(map(_joined, parts))
        case Call(function=function, arguments=sides) if function in RELATIONS:
            return comparison_latex(function, *map(_as_arithmetic, sides))
    return expression_latex(_as_arithmetic(node))


def _joined(part: Expression) -> str:
    needs_brackets = isinstance(part, Call) and part.function in ("and", "or")
    return rf"\left({latex(part)}\right)" if needs_brackets else latex(part)


def _as_arithmetic(node: Expression) -> Expression:
    """Return the tree with each part that only a question has already typeset."""
    match node:
        case Call(function=function) if function in RELATIONS or function in LOGIC:
            return Typeset(node.at, rf"\mathbf{{1}}\left[{latex(node)}\right]")
        case Call(function=function, arguments=(inner,)) if function in PATH_FUNCTIONS:
            form = _FORMS.get(function, rf"\operatorname{{{function}}}\left(%s\right)")
            return Typeset(node.at, form % latex(inner))
        case Call(function=function, arguments=(name, time)) if function == AT_A_TIME:
            return Typeset(node.at, rf"{latex(name)}\left(t = {latex(time)}\right)")
    return map_children(node, _as_arithmetic)
