"""This module has the patterns of names and noises, and reduces their spellings to one."""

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
    **dict.fromkeys("⩽≦", "≤"),
    **dict.fromkeys("⩾≧", "≥"),
}

_LOWER_CASE_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
GREEK_LETTERS = {word: chr(ord("α") + k) for k, word in enumerate(_LOWER_CASE_NAMES.split())}
GREEK_LETTERS |= {w.title(): c.upper() for w, c in GREEK_LETTERS.items() if w != "varsigma"}
_GREEK_NAMES = {letter: word for word, letter in GREEK_LETTERS.items()}

_GREEK = "Α-Ωα-ωµϑϕϖϱϵ"
# This is any letter that is not Greek. Python's \w also takes in raised digits and fractions.
LETTER = rf"[^\W\d_{_GREEK}⁰¹²³⁴⁵⁶⁷⁸⁹₀-₉ₜ¼-¾⅐-⅟]"
_SUBSCRIPT = rf"_(?:{LETTER}|[0-9{_GREEK}])+|_\{{(?:{LETTER}|[0-9,{_GREEK}])+\}}|[₀-₉]+|ₜ"
_MARKS = "['″\u0307\u0308]*"  # Primes, and the dots of a derivative.
_TAIL = rf"{_MARKS}[0-9]*(?:{_SUBSCRIPT})*{_MARKS}"
# This is the (t) of x(t), in any kind of bracket.
AT_TIME = r" *(?:\( *t *\)|\[ *t *\]|\{ *t *\})"

# A Greek letter is a name by itself, so σdW and 2πt are products. A final (t) is part of the name,
# except after the names that cannot vary with time.
WORD = rf"(?:d?[{_GREEK}]|{LETTER}(?:{LETTER}|[0-9])*){_TAIL}"
NAME = rf"(?:dt|t|pi|π)(?={AT_TIME})|{WORD}(?:{AT_TIME})?"
ONE_LETTER_NAME = rf"{LETTER}(?:_t(?=d)|(?:{_SUBSCRIPT})*)(?:{AT_TIME})?"
FUNCTION = rf"(?:{'|'.join(sorted(FUNCTIONS, key=len, reverse=True))})(?!{LETTER}|[0-9_])"

_OF_TIME = r"(?:_t|_\{t\}|ₜ)"
_BARE_INDEX = rf"[0-9]+|{LETTER}|[{_GREEK}]"
# A noise's index is bracketed in dW(1), raised in dW¹, labelled in dW^{(1)}, braced in dW^{1}, bare
# in dW^1, and plain in dW1 and dW_1. The first could also be a product, and the raised, braced and
# bare ones powers.
_INDEX = (
    rf"(?:{_OF_TIME}?(?:[(\[{{](?P<bracketed>[0-9]+)[)\]}}]|(?P<raised>[⁰¹²³⁴-⁹]+)"
    rf"|\^(?:\{{?\((?P<labelled>\w+)\)\}}?|\{{(?P<braced>\w+)\}}|(?P<bare>{_BARE_INDEX}))){_OF_TIME}?"
    rf"|(?P<plain>[0-9]*t?(?:{_SUBSCRIPT})*)(?!{LETTER}|[0-9'_]))(?P<timed>{AT_TIME})?"
)
BROWNIAN = re.compile(rf"(?P<circle>∘ *)?(?P<symbol>d *[WBZwz]){_INDEX}")
WHITE = re.compile(rf"(?P<circle>∘ *)?(?P<symbol>xi|eta|ξ|η){_INDEX}")


def plain_character(character: str) -> str:
    """Return the plain sign or space for a typographic one, such as - for −."""
    odd_space = character.isspace() or unicodedata.category(character) == "Cf"
    return " " if odd_space else _LOOKALIKES.get(character, character)


def canonical(name: str) -> str:
    """Return a name's one spelling: x_1 for x₁ and x_{1}, θ for ϑ, and x′(t) for x'[t].

    The dots and primes of a derivative become primes at the end, but before a final (t).
    """
    name, has_time = re.subn(f"(?<!_){AT_TIME}$", "", name)
    order = sum(map(name.count, "'\u0307")) + 2 * sum(map(name.count, "″\u0308"))
    name = re.sub("[₀-₉]+|ₜ", r"_\g<0>", name).replace(",", "_")
    name = unicodedata.normalize("NFKC", re.sub("[{} '″\u0307\u0308]", "", name))
    if order:
        name = name.removesuffix("_t") + PRIME * order
    return f"{name}(t)" if has_time else name


def without_time(name: str) -> str:
    """Return X for X_t and for X(t)."""
    return name.removesuffix("(t)").removesuffix("_t")


def without_primes(name: str) -> tuple[str, int]:
    """Return a derivative's base name and its order: ("x", 2) for x″(t)."""
    name = without_time(name)
    return name.rstrip(PRIME), name.count(PRIME)


def dot_as_prime(name: str) -> str | None:
    """Return x′ for the single character ẋ, or None if the name has no such dot.

    The caller decides whether it is a derivative, as ẋ may also be a name of its own.
    """
    decomposed = unicodedata.normalize("NFD", name[0])
    if decomposed[1:] in ("\u0307", "\u0308") and not name[1:2].isalpha():
        return canonical(decomposed + name[1:])
    return None


def as_spoken(name: str) -> str:
    """Return a name as it is read aloud, which is "sigma1" for both σ_1 and sigma1."""
    spoken = "".join(
        _GREEK_NAMES.get(character, character) for character in name if character != "_"
    )
    return re.sub("^eps(?![a-z])", "epsilon", spoken)
