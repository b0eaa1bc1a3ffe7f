"""This module recognises a partial derivative of a formula or a function.

It may be written ∂V/∂x, ∂/∂x V, ∂_x V or dV/dx, in plain notation or in LaTeX.
"""

import functools
import re
from collections.abc import Callable, Collection

from pnsde_core.language import unsupported
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.parse.left_sides import Vocabulary
from pnsde_core.language.text import spelling
from pnsde_core.language.text.latex import FRACTION
from pnsde_core.language.text.words import Text, Word

_NAME = rf"(?>{spelling.WORD}(?:{spelling.AT_TIME})?)"
_ORDER = r"\^\{?[2-4]\}?|[²³⁴]"
_ARGUMENTS = rf"\( *{_NAME}(?: *, *{_NAME})* *\)"
_OF = rf" *(?P<of>{_NAME})(?P<arguments>{_ARGUMENTS})?"
_SIGNS = {"∂": "∂", "d": "[/(] *d"}  # A text without the pattern has no derivative with that d.
_SUBSCRIPT = rf"∂_(?:\{{ *({spelling.WORD}) *\}}|((?>{spelling.WORD}))) *+"


@functools.cache  # Compiling them takes long, and most models need none.
def _forms(d: str) -> list[re.Pattern[str]]:
    """Return the patterns of a derivative that is written with this d, which is "∂" or "d".

    Their groups are `of` (the V), its `arguments`, `by` (what stands below) and `order`. `ahead`
    marks the forms in which the operator stands ahead of V.
    """
    first, higher = rf"{d}(?P<order>)", rf"{d} *(?P<order>{_ORDER})"
    one = rf"{d} *{_NAME}(?:{_ORDER})?"
    # In ∂V/∂x ∂V/∂y the second ∂ starts a new factor.
    several = rf"(?: *{one}(?! */ *∂)){{1,4}}" if d == "∂" else rf" *{one}"
    tops = (higher, rf"(?P<by>{several})"), (first, rf" *(?P<by>{one})")
    forms = [
        form
        for top, by in tops
        for form in (
            rf"{top}{_OF} */{by}",
            rf"{FRACTION}\( *{top}{_OF} *\)\({by} *\)",
            rf"{top} */{by}(?P<ahead>){_OF}",
            rf"{FRACTION}\( *{top} *\)\({by} *\)(?P<ahead>){_OF}",
        )
    ]
    if d == "∂":
        forms.append(rf"(?P<by>(?:{_SUBSCRIPT}){{1,4}})(?P<ahead>){_OF}")
    return [re.compile(form) for form in forms]


class PartialRecogniser:
    """A recogniser finds the partial derivatives in one model's text.

    `spell` turns a name into the spelling that the model declares.
    """

    def __init__(self, text: Text, vocabulary: Vocabulary, spell: Callable[[str], str]) -> None:
        self._text, self._vocabulary, self._spell = text, vocabulary, spell
        self._signs = [d for d, sign in _SIGNS.items() if re.search(sign, text.plain)]

    def at(self, word: Word, in_scope: Collection[str]) -> Word | None:
        """Return the derivative that starts at this word, if any, as one word.

        Its meaning is "V,x,y∂x" for ∂V(x, y)/∂x. `in_scope` are the arguments of the function whose
        body this is.
        """
        if word[0] not in ("∂", "d", FRACTION):
            return None
        for d in self._signs:
            for form in _forms(d):
                if found := form.match(self._text.plain, word.start_pos):
                    of, by = self._name(found["of"]), self._variables(found["by"], d)
                    if d == "∂" or self._is_derivative(of, by, in_scope):
                        return self._word(found, of, by, in_scope)
        return None

    def _is_derivative(self, of: str, by: tuple[str, ...], in_scope: Collection[str]) -> bool:
        """Return whether dV/dx is a derivative, and no quotient of parameters or products."""
        known = self._vocabulary
        is_taken = any(known.declares(f"d{name}") for name in ("", of, *by))
        is_defined = of in known.definitions or of in known.functions
        return is_defined and not is_taken and set(by) <= {*known.coordinates, *in_scope}

    def _word(
        self, found: re.Match[str], of: str, by: tuple[str, ...], in_scope: Collection[str]
    ) -> Word:
        """Return the word for a derivative that was matched, or raise if it is unclear."""
        plain, start, end = self._text.plain, found.start(), found.end()
        at = self._text.word("PARTIAL", start, end).start
        if of in self._vocabulary.coordinates:
            raise ModelError(at, unsupported.PDE)
        if "order" in found.groupdict() and _order_of(found["order"]) != len(by):
            raise ModelError(
                at, "The orders above and below differ. Write ∂²V/∂x², or (∂V/∂x)^2 for a square."
            )
        listed, declared_arguments = found["arguments"], self._vocabulary.arguments.get(of, ())
        if (
            not listed
            and declared_arguments
            and (after := re.compile(_ARGUMENTS).match(plain, end))
        ):
            if (listed := after[0]) and self._names(listed) != declared_arguments:
                raise self._unclear(at, of)
            end = after.end()
        is_ahead = "ahead" in found.groupdict()
        if re.compile(r"\(| *(\^|\*\*|[⁻²³⁴-⁹])" if is_ahead else r"\(").match(plain, end):
            raise self._unclear(at, of)
        if listed and of in self._vocabulary.definitions:
            raise ModelError(at, f"{of} takes no arguments. Write ∂{of}/∂{by[0]} without them.")
        if not listed and not all(
            self._vocabulary.declares(a) or a in (*in_scope, "t") for a in declared_arguments
        ):
            raise ModelError(
                at,
                f"{of} is a function of ({', '.join(declared_arguments)}). Say what those are, "
                f"as in ∂{of}({', '.join('xyz'[: len(declared_arguments)])})/∂x.",
            )
        arguments = self._names(listed) if listed else declared_arguments
        return self._text.word("PARTIAL", start, end, "∂".join([",".join([of, *arguments]), *by]))

    def _unclear(self, at: Position, of: str) -> ModelError:
        return ModelError(
            at,
            f"It is unclear whether what follows belongs to {of} or to its derivative. Write "
            f"∂{of}(x, y)/∂x for arguments, and (∂{of}/∂x) in brackets before a factor or a power.",
        )

    def _variables(self, below: str, d: str) -> tuple[str, ...]:
        """Return the variables of a denominator: (x, x, y) for ∂x²∂y."""
        if subscripts := re.findall(_SUBSCRIPT, below):
            return tuple(self._name(braced or bare) for braced, bare in subscripts)
        pairs = re.findall(rf"{d} *({_NAME})({_ORDER})?", below)
        return tuple(self._name(name) for name, order in pairs for _ in range(_order_of(order)))

    def _names(self, listed: str) -> tuple[str, ...]:
        return tuple(map(self._name, re.findall(_NAME, listed)))

    def _name(self, typed: str) -> str:
        return self._spell(spelling.without_time(spelling.canonical(typed)))


def _order_of(order: str) -> int:
    """Return the number that a superscript stands for, or 1 if it is empty."""
    return int(order.translate(spelling.SUPERSCRIPTS).strip("^{}") or 1)
