"""Partial derivatives of a formula or a function: ∂V/∂x, ∂/∂x V, ∂_x V, dV/dx, and their LaTeX."""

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
_SIGNS = {"∂": "∂", "d": "[/(] *d"}  # What every form of each has in it.
_SUBSCRIPT = rf"∂_(?:\{{ *({spelling.WORD}) *\}}|((?>{spelling.WORD}))) *+"


@functools.cache  # Compiling them takes long, and most models need none.
def _forms(d: str) -> list[re.Pattern[str]]:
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
    forms += [rf"(?P<by>(?:{_SUBSCRIPT}){{1,4}})(?P<ahead>){_OF}"] * (d == "∂")
    return [re.compile(form) for form in forms]


class Recogniser:
    def __init__(self, text: Text, vocabulary: Vocabulary, spell: Callable[[str], str]) -> None:
        self._text, self._vocabulary, self._spell = text, vocabulary, spell
        self._signs = [d for d, sign in _SIGNS.items() if re.search(sign, text.code)]

    def at(self, word: Word, in_scope: Collection[str]) -> Word | None:
        """One word, whose meaning is V,x,y∂x for ∂V(x, y)/∂x.

        `in_scope` are the arguments of the function whose body this is.
        """
        for d in self._signs if word[0] in ("∂", "d", FRACTION) else ():
            for found in filter(
                None, (form.match(self._text.code, word.start_pos) for form in _forms(d))
            ):
                of, by = self._name(found["of"]), self._variables(found["by"], d)
                if d == "∂" or self._is_derivative(of, by, in_scope):
                    return self._word(found, of, by, in_scope)
        return None

    def _is_derivative(self, of: str, by: tuple[str, ...], in_scope: Collection[str]) -> bool:
        """dV/dx could also be a quotient of two parameters, or of two products."""
        known = self._vocabulary
        is_taken = any(known.declares(f"d{name}") for name in ("", of, *by))
        is_defined = of in known.definitions or of in known.functions
        return is_defined and not is_taken and set(by) <= {*known.coordinates, *in_scope}

    def _word(
        self, found: re.Match[str], of: str, by: tuple[str, ...], in_scope: Collection[str]
    ) -> Word:
        code, start, end = self._text.code, found.start(), found.end()
        at = self._text.word("PARTIAL", start, end).start
        if of in self._vocabulary.coordinates:
            raise ModelError(at, unsupported.PDE)
        if "order" in found.groupdict() and _count(found["order"]) != len(by):
            raise ModelError(
                at, "The orders above and below differ. Write ∂²V/∂x², or (∂V/∂x)^2 for a square."
            )
        listed, own = found["arguments"], self._vocabulary.arguments.get(of, ())
        if not listed and own and (after := re.compile(_ARGUMENTS).match(code, end)):
            if (listed := after[0]) and self._names(listed) != own:
                raise self._unclear(at, of)
            end = after.end()
        is_ahead = "ahead" in found.groupdict()
        if re.compile(r"\(| *(\^|\*\*|[⁻²³⁴-⁹])" if is_ahead else r"\(").match(code, end):
            raise self._unclear(at, of)
        if listed and of in self._vocabulary.definitions:
            raise ModelError(at, f"{of} takes no arguments. Write ∂{of}/∂{by[0]} without them.")
        if not listed and not all(
            self._vocabulary.declares(a) or a in (*in_scope, "t") for a in own
        ):
            raise ModelError(
                at,
                f"{of} is a function of ({', '.join(own)}). Say what those are, as in "
                f"∂{of}({', '.join('xyz'[: len(own)])})/∂x.",
            )
        arguments = self._names(listed) if listed else own
        return self._text.word("PARTIAL", start, end, "∂".join([",".join([of, *arguments]), *by]))

    def _unclear(self, at: Position, of: str) -> ModelError:
        return ModelError(
            at,
            f"It is unclear whether what follows belongs to {of} or to its derivative. Write "
            f"∂{of}(x, y)/∂x for arguments, and (∂{of}/∂x) in brackets before a factor or a power.",
        )

    def _variables(self, below: str, d: str) -> tuple[str, ...]:
        if subscripts := re.findall(_SUBSCRIPT, below):
            return tuple(self._name(braced or bare) for braced, bare in subscripts)
        pairs = re.findall(rf"{d} *({_NAME})({_ORDER})?", below)
        return tuple(self._name(name) for name, order in pairs for _ in range(_count(order)))

    def _names(self, listed: str) -> tuple[str, ...]:
        return tuple(map(self._name, re.findall(_NAME, listed)))

    def _name(self, typed: str) -> str:
        return self._spell(spelling.without_time(spelling.canonical(typed)))


def _count(order: str) -> int:
    return int(order.translate(spelling.SUPERSCRIPTS).strip("^{}") or 1)
