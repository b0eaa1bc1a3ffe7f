"""This module lists all that a pasted model still lacks: values, functions and initial values.

The Model page asks for them all at once, where the reader would stop at the first.
"""

from collections.abc import Mapping

from pnsde_core.language.algebra.expressions import Name, Sum, names_in
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse import indices, statements
from pnsde_core.language.resolve import unknown_names
from pnsde_core.language.resolve.call_or_product import FUNCTION_NAMES
from pnsde_core.language.resolve.declarations import Declarations, declare
from pnsde_core.language.resolve.scope import known_spelling
from pnsde_core.language.text import spelling

MAX_BLANKS = 60  # A text with more unknown names than this would make too long a form.


def blanks_in(text: str) -> list[str]:
    """Return the left sides of the lines that the text lacks, such as k, V(x) and x(0).

    The list is empty if the text has a fault that no such line would mend.
    """
    if indices.refusal(text):
        return []
    try:
        declared = declare(statements.parse(text))
        blanks: dict[str, str] = {}  # The left side that would define each unknown name.
        for side, arguments in declared.sides():
            for name in names_in(side.node):
                base = spelling.without_primes(name.text)[0]
                if len(blanks) > MAX_BLANKS:
                    return []
                if base in blanks or known_spelling(name, declared, arguments) is not None:
                    continue
                if unknown_names.why_no_value_will_do(name, declared):
                    return []
                bare = spelling.without_time(name.text)
                if signature := unknown_names.signature(name, declared):
                    blanks[base] = signature
                elif factors := unknown_names.undefined_factors(bare, declared):
                    blanks |= {factor: factor for factor in factors}
                else:
                    blanks[base] = _left_side(name, declared)
    except ModelError:
        return []
    start = declared.span.right.text if declared.span else "0"
    unstarted = (
        c for c in declared.equations if c not in declared.initial and not declared.start_of(c)
    )
    return [*blanks.values(), *(f"{c}({start})" for c in unstarted if f"{c}_0" not in blanks)]


def filled(text: str, answers: Mapping[str, str]) -> str:
    """Return the text with a line added for each blank that has an answer."""
    lines = [f"{left} = {answer.strip()}" for left, answer in answers.items() if answer.strip()]
    return "\n".join([text.rstrip("\n"), *lines]) + "\n" if lines else text


def _left_side(name: Name, declared: Declarations) -> str:
    """Return the left side that would define an unknown name: k if it is a value, or else f(x)."""
    base, order = spelling.without_primes(name.text)
    if name.text.endswith("(t)"):
        return f"{base}(t)"
    bracket = unknown_names.bracket_after(name, declared)
    if bracket is None:
        return base
    # a(b − x) is a product. f(x), V′(x − y) and H(t − 1) are calls.
    of_time = any(used.text == "t" for used in names_in(bracket.node))
    is_sum = isinstance(bracket.node, Sum) and len(bracket.node.operands) > 1
    if is_sum and not (order or of_time or base in FUNCTION_NAMES):
        return base
    lone = isinstance(bracket.node, Name) and spelling.without_primes(bracket.node.text)
    return f"{base}({lone[0] if lone and not lone[1] else 'u'})"
