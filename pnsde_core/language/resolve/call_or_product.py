"""This module refuses products that could be something else, given what their names stand for.

x(1 − x) is a product. But x(t − 1) is the state at another time, and f(x) is a call.
"""

from pnsde_core.language.algebra.expressions import (
    Expression,
    Name,
    Number,
    Operand,
    Product,
    Sum,
    is_noise,
    names_in,
    unsigned,
)
from pnsde_core.language.errors import ModelError
from pnsde_core.language.parse import unclear_products
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.parse.unclear_products import FactorPair
from pnsde_core.language.resolve.scope import Scope

# With these names f(x − 1) reads as a call, where r(1 − x) reads as a product.
FUNCTION_NAMES = set("f g h F G H U V Θ φ ψ Φ Ψ phi psi Phi Psi".split())


def refuse_other_readings(side: Piece, scope: Scope) -> None:
    """Raise if a product in one side of a statement has a second reading."""
    for piece in side.walk():
        if piece.rule == "product":
            for pair in unclear_products.factor_pairs(piece.parts):
                _check_exponent(pair, scope)
                if not pair.sign and pair.right.first.rule == "group":
                    _check_bracket(pair, scope, in_noise=_holds_noise(piece))


def _check_exponent(pair: FactorPair, scope: Scope) -> None:
    """Raise where an exponent may run on, as in e^-k t and e^t/tau.

    In e^x y and 10^-3 x it does not.
    """
    power = pair.left.unsigned
    if power.rule != "power" or pair.stands_apart:
        return
    base, _, exponent = power.parts
    natural = base.text == "e" and "e" not in scope.declared.names
    named = any(names_in(exponent.node))
    if exponent.rule == "group" or not (natural or (base.rule == "number" and named)):
        return
    signed, varies = exponent.rule == "signed", scope.varies(exponent.node)
    if pair.right.first.rule == "group" and _terms(pair.right.first.node)[1:]:
        unclear = natural and not varies and pair.sign != "/"
    else:
        unclear = signed or (natural and (pair.sign == "/" or not varies))
    if unclear:
        raise unclear_products.unclear_exponent(pair)


def _holds_noise(product: Piece) -> bool:
    factors = (part.unsigned.node for part in product.parts if isinstance(part, Piece))
    return any(map(is_noise, factors))


def _check_bracket(pair: FactorPair, scope: Scope, *, in_noise: bool) -> None:
    """Raise where a name and the bracket after it read as something other than a product.

    `in_noise` says whether the product holds a noise. There s(x) reads as noise that depends on the
    state, even if s is a number.
    """
    left, bracket = pair.left.unsigned, pair.right.first
    for head in dict.fromkeys([left.first, left.last]):
        if head.rule != "name" or not isinstance(head.node, Name):
            continue
        name = scope.spell(head.node)
        if name != head.node.text:
            continue  # x(t) and x_t have their time already.
        reading = _other_reading(head.node, bracket, pair.touching, scope)
        of_state = (
            isinstance(bracket.node, Name) and scope.spell(bracket.node) in scope.declared.equations
        )
        if in_noise and of_state and pair.touching and name in scope.definitions:
            reading = (
                reading or f"a function of the state, but {name} is one number: write just {name}"
            )
        if reading:
            written = left.text + bracket.text if pair.touching else f"{left.text} {bracket.text}"
            raise ModelError(
                head.start,
                f"{written} reads as {reading}. For a product, write {left.text}*{bracket.text}.",
            )


def _other_reading(head: Name, bracket: Piece, touching: bool, scope: Scope) -> str | None:
    """Return what name(…) reads as, as a phrase for the error, or None if it is a product."""
    name, argument = head.text, scope.spelled(bracket.node)
    lone = isinstance(argument, Name | Number)
    if is_noise(head):
        if _is_a_time(argument, scope) or (lone and touching):
            return "a noise at another time, or with an index. Number noises as dW1 and dW2"
    elif name in scope.declared.equations:
        if argument == Name(bracket.start, "t"):
            return f"a power of {name} at time t: leave out the {bracket.text}"
        if _is_a_time(argument, scope, touching) or isinstance(argument, Number):
            return "the state at another time, and delays are not supported"
        if lone and touching:
            return "the state at another time or with an index, which are not supported"
    elif name in scope.definitions and name not in scope.arguments:
        if _is_a_call(name, argument, touching, scope):
            remedy = f"write just {name}, or define it as {name}(x) = …"
            return f"a call, but a formula takes no argument: {remedy}"
        if bracket.text.startswith("[") and isinstance(argument, Number):
            return f"an index, but {name} is one value: give each its own name, as in {name}_1"
    return None


def _is_a_time(argument: Expression, scope: Scope, touching: bool = False) -> bool:
    """Return whether a bracket's content reads as a time.

    t − 1, −τ + t and t/2 are times. 1 + t, r − sin t and εt − x² are factors.
    """
    terms, time = _terms(argument), Operand("+", Name(argument.at, "t"))
    if touching and len(terms) == 2 and terms[0] == time:
        return True
    sources = scope.sources(argument)
    if "t" not in sources or sources & scope.declared.equations.keys():
        return False
    first = unsigned(terms[0].value)
    factors = [unsigned(f) for _, f in first.operands] if isinstance(first, Product) else [first]
    added = [term for term in terms if term.operator == "+" and term.value == unsigned(term.value)]
    return len(terms) == 1 or time.value in factors or added == [time]


def _is_a_call(name: str, argument: Expression, touching: bool, scope: Scope) -> bool:
    """Return whether a definition's name and its bracket read as a call, like f(x) for f = x³."""
    definition = scope.definitions[name]
    if not scope.is_formula(name) or name in {used.text for used in names_in(argument)}:
        return False
    if isinstance(argument, Name) and (touching or scope.varies(definition)):
        return True
    if _is_a_time(argument, scope, touching) or isinstance(argument, Number):
        return touching or "t" in scope.sources(definition)
    # Only a sum needs its brackets in a product.
    shared = scope.sources(argument) & scope.sources(definition) & scope.variables
    one_term = len(_terms(argument)) == 1
    return bool(shared) and (one_term or (touching and name.partition("_")[0] in FUNCTION_NAMES))


def _terms(node: Expression) -> tuple[Operand, ...]:
    return node.operands if isinstance(node, Sum) else (Operand("+", node),)
