"""This module recognises a system that is written once for an index, as in dx_i = (x_j − x_i) dt.

The language has no indices. Such a text would be refused anyway, but for some lesser reason, such
as an unknown name, whose remedy would mislead.
"""

import re

from pnsde_core.language import limits, unsupported
from pnsde_core.language.errors import ModelError, Source
from pnsde_core.language.text.words import blank_comments

_INDEX = "[ijkn]"
_STATEMENT = r"(?:^|[;$]|(?<=style ))[ \t&]*+"
_BASE_NAME = r"[^\W\d_]{1,8}"
# Each of these shows an index by itself: dx[i], dS_t^i, Σ_{j=…}, and i = 1 .. N.
_CERTAIN = [
    rf"{_STATEMENT}d[^\W\d_](?:[(\[]{_INDEX}[)\]]|\^\{{?\(?{_INDEX}(?![a-z])|[ᵢⱼₖₙ])",
    rf"{_STATEMENT}d[^\W\d_WB]_\{{?t\}}?\^\{{?\(?{_INDEX}(?![a-z])",
    rf"[ΣΠ]_\{{? *{_INDEX} *[=≠∈]",
    rf"(?<![\w^]){_INDEX} *[=∈] *\{{?[01] *+(?:, *2 *+)?,? *(?:\.\.|…|\\[lc]?dots)",
]
# This is the left side of an equation for x_i. The signs in _LIKELY count only beside one.
_LEFT = (
    rf"{_STATEMENT}(?=[^=;\n]{{0,40}}?(?:\bd|'|\\dot))"
    rf"[^=;\n]{{0,40}}?({_BASE_NAME})_\{{?{_INDEX}\b[^=;\n]{{0,20}}="
)
_LIKELY = [r"[ΣΠ∑∏]|\\sum", rf"_[{{(] *{_INDEX} *[-+−]", rf"\bfor +(?:all +|each +)?{_INDEX}\b"]


def refusal(text: str) -> ModelError | None:
    """Return the error that points at the index of a text that cannot be read, if it has one."""
    code = blank_comments(text[: limits.MAX_CHARACTERS])
    patterns = list(_CERTAIN)
    if left := re.search(_LEFT, code, re.MULTILINE):
        neighbour = rf"(?<![^\W\d]){left[1].removeprefix('d')}_\{{?j\b"
        # A model that defines x_j or Σ itself uses them as ordinary names.
        definition = rf"{_STATEMENT}d?(?:[ΣΠ]\w*|{_BASE_NAME}_j)'* *="
        if not re.search(definition, code, re.MULTILINE):
            patterns += [*_LIKELY, neighbour]
    for pattern in patterns:
        if found := re.search(pattern, code, re.MULTILINE):
            start = found.end() - len(found[0].lstrip(";$& \t"))
            return ModelError(Source(text).position(start), unsupported.INDEX)
    return None
