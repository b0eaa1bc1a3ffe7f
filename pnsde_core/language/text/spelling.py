"""How characters and names are spelled in a typed model."""

import re
import unicodedata

from pnsde_core.language.algebra.expressions import FUNCTIONS

SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
PRIME = "′"

_LOOKALIKES = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("·×⋅∙•∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("◦○⚬", "∘"),
    **dict.fromkeys("′’ʹ", "'"),
}

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
GREEK_LETTERS = {word: chr(ord("α") + k) for k, word in enumerate(_SMALL.split())}
GREEK_LETTERS |= {w.title(): c.upper() for w, c in GREEK_LETTERS.items() if w != "varsigma"}

_GREEK = "Α-Ωα-ωµϑϕϖϱϵ"
LETTER = rf"[^\W\d_{_GREEK}⁰¹²³⁴⁵⁶⁷⁸⁹₀-₉ₜ¼-¾⅐-⅟]"
_SUBSCRIPT = rf"_(?:{LETTER}|[0-9{_GREEK}])+|_\{{(?:{LETTER}|[0-9,{_GREEK}])+\}}|[₀-₉]+|ₜ"
_MARKS = "['″\u0307\u0308]*"  # Primes, and the dots of a derivative.
_TAIL = rf"{_MARKS}[0-9]*(?:{_SUBSCRIPT})*{_MARKS}"
AT_TIME = r" *(?:\( *t *\)|\[ *t *\]|\{ *t *\})"

# A Greek letter is a name by itself, so σdW and 2πt are products. A final (t) is part of the name,
# except after the names that cannot vary with time.
WORD = rf"(?:d?[{_GREEK}]|{LETTER}(?:{LETTER}|[0-9])*){_TAIL}"
NAME = rf"(?:dt|t|pi|π)(?={AT_TIME})|{WORD}(?:{AT_TIME})?"
ONE_LETTER_NAME = rf"{LETTER}(?:_t(?=d)|(?:{_SUBSCRIPT})*)(?:{AT_TIME})?"
FUNCTION = rf"(?:{'|'.join(sorted(FUNCTIONS, key=len, reverse=True))})(?!{LETTER}|[0-9_])"

_OF_TIME = r"(?:_t|_\{t\}|ₜ)"
_SIGN_OF_INDEX = rf"[0-9]+|{LETTER}|[{_GREEK}]"
# dW(1) and dW^2 could be products and powers, and dW^{(2)} could not.
_INDEX = (
    rf"(?:{_OF_TIME}?(?:[(\[{{](?P<bracketed>[0-9]+)[)\]}}]|(?P<raised>[⁰¹²³⁴-⁹]+)"
    rf"|\^(?:\{{?\((?P<labelled>\w+)\)\}}?|\{{(?P<braced>\w+)\}}|(?P<bare>{_SIGN_OF_INDEX}))){_OF_TIME}?"
    rf"|(?P<plain>[0-9]*t?(?:{_SUBSCRIPT})*)(?!{LETTER}|[0-9'_]))(?P<timed>{AT_TIME})?"
)
BROWNIAN = re.compile(rf"(?P<circle>∘ *)?(?P<stem>d *[WBZwz]){_INDEX}")
WHITE = re.compile(rf"(?P<circle>∘ *)?(?P<stem>xi|eta|ξ|η){_INDEX}")


def plain_character(character: str) -> str:
    """A plain sign or space for a typographic one."""
    odd_space = character.isspace() or unicodedata.category(character) == "Cf"
    return " " if odd_space else _LOOKALIKES.get(character, character)


def canonical(name: str) -> str:
    """One spelling for x₁, x_1 and x_{1}, for the variants of a Greek letter, and for derivatives.

    Primes go last, but before a final (t).
    """
    name, timed = re.subn(f"(?<!_){AT_TIME}$", "", name)
    order = sum(map(name.count, "'\u0307")) + 2 * sum(map(name.count, "″\u0308"))
    name = re.sub("[₀-₉]+|ₜ", r"_\g<0>", name).replace(",", "_")
    name = unicodedata.normalize("NFKC", re.sub("[{} '″\u0307\u0308]", "", name))
    return (name.removesuffix("_t") if order else name) + PRIME * order + "(t)" * timed


def without_time(name: str) -> str:
    """X for X_t and X(t)."""
    return name.removesuffix("(t)").removesuffix("_t")


def without_primes(name: str) -> tuple[str, int]:
    """x and 2 for x″(t)."""
    name = without_time(name)
    return name.rstrip(PRIME), name.count(PRIME)


def undotted(name: str) -> str | None:
    """x′ for the single character ẋ, which may also be a name of its own."""
    decomposed = unicodedata.normalize("NFD", name[0])
    if decomposed[1:] in ("\u0307", "\u0308") and not name[1:2].isalpha():
        return canonical(decomposed + name[1:])
    return None


def as_spoken(name: str) -> str:
    """The same for σ_1 and sigma1."""
    spoken = "".join(_WORDS.get(character, character) for character in name if character != "_")
    return re.sub("^eps(?![a-z])", "epsilon", spoken)


_WORDS = {letter: word for word, letter in GREEK_LETTERS.items()}
