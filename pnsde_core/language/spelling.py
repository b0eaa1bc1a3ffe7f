"""How characters and names are spelled in a typed model."""

import re
import unicodedata

from pnsde_core.language.expressions import FUNCTIONS

SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")

_LOOKALIKES = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("·×⋅∙•∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("◦○⚬", "∘"),
}

_GREEK = "Α-Ωα-ωµϑϕϖϱϵ"
_LETTER = rf"[^\W\d_{_GREEK}⁰¹²³⁴⁵⁶⁷⁸⁹₀-₉ₜ¼-¾⅐-⅟]"
_SUBSCRIPT = rf"_(?:{_LETTER}|[0-9{_GREEK}])+|_\{{(?:{_LETTER}|[0-9,{_GREEK}])+\}}|[₀-₉]+|ₜ"
_AT_TIME = r" *(?:\( *t *\)|\[ *t *\]|\{ *t *\})"
_NUMBERED_NOISE = r"d[WB](?:_t)?(?:\([0-9]+\)|\[[0-9]+\]|\{[0-9]+\})"
_WORD = rf"(?:d?[{_GREEK}]|{_LETTER}(?:{_LETTER}|[0-9])*)[0-9]*(?:{_SUBSCRIPT})*"
_NAME = rf"(?:{_NUMBERED_NOISE}(?:_t)?|{_WORD})"

# A Greek letter is a name by itself, so σdW and 2πt are products. A final (t) is part of the name,
# except after the names that cannot vary with time. So is the ∘ of Stratonovich noise.
NAME_PATTERN = rf"(?:dt|t|pi|π)(?={_AT_TIME})|(?:∘ *)?{_NAME}(?:{_AT_TIME})?"
FUNCTION_PATTERN = rf"(?:{'|'.join(sorted(FUNCTIONS, key=len, reverse=True))})(?!{_LETTER}|[0-9_])"

_NOISE = re.compile(r"d[WB]([0-9]*(_\w+)?|\([0-9]+\))")


def plain_characters(line: str) -> str:
    """Swap typographic signs and odd spaces for plain ones, one for one, so columns stay put."""
    return "".join(
        " " if c.isspace() or unicodedata.category(c) == "Cf" else _LOOKALIKES.get(c, c)
        for c in line
    )


def canonical(name: str) -> str:
    """One spelling for x₁, x_1 and x_{1}, and for the variants of a Greek letter."""
    name = re.sub(f"(?<!_){_AT_TIME}$", "(t)", name.lstrip("∘ "))
    name = re.sub(r"^(d[WB])(?:_t)?[(\[{]([0-9]+)[)\]}]", r"\1(\2)", name)
    name = re.sub("[₀-₉]+|ₜ", r"_\g<0>", name).replace(",", "_")
    return unicodedata.normalize("NFKC", re.sub("[{} ]", "", name))


def without_time(name: str) -> str:
    """X for X_t and X(t)."""
    return name.removesuffix("(t)").removesuffix("_t")


def is_noise(name: str) -> bool:
    return _NOISE.fullmatch(without_time(name)) is not None


def is_differential(name: str) -> bool:
    return name == "dt" or is_noise(name)
