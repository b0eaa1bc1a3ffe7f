"""A system that is written once for an index i, which would fail for some lesser reason."""

import re

from pnsde_core.language import limits, unsupported
from pnsde_core.language.errors import ModelError, Source

_INDEX = "[ijkn]"
_STATEMENT = r"(?:^|[;$])[ \t&]*+"
_STEM = r"[^\W\d_]{1,8}"
_CERTAIN = [
    rf"{_STATEMENT}d[^\W\d_](?:[(\[]{_INDEX}[)\]]|\^\{{?\(?{_INDEX}(?![a-z])|[ᵢⱼₖₙ])",
    rf"[ΣΠ]_\{{? *{_INDEX} *[=≠∈]",
    rf"(?<![\w^]){_INDEX} *[=∈] *\{{?[01] *+(?:, *2 *+)?,? *(?:\.\.|…|\\[lc]?dots)",
]
# The left side of an equation for x_i. Only beside one do the other signs count.
_LEFT = (
    rf"{_STATEMENT}(?=[^=;\n]{{0,40}}?(?:\bd|'|\\dot))"
    rf"[^=;\n]{{0,40}}?({_STEM})_\{{?{_INDEX}\b[^=;\n]{{0,20}}="
)
_LIKELY = [r"[ΣΠ∑∏]|\\sum", rf"_[{{(] *{_INDEX} *[-+−]", rf"\bfor +(?:all +|each +)?{_INDEX}\b"]


def refusal(text: str) -> ModelError | None:
    """For a text that cannot be read: the error that names its index, if it has one."""
    code = re.sub("#.*", lambda comment: " " * len(comment[0]), text[: limits.MAX_CHARACTERS])
    patterns = list(_CERTAIN)
    if left := re.search(_LEFT, code, re.MULTILINE):
        neighbour = rf"(?<![^\W\d]){left[1].removeprefix('d')}_\{{?j\b"
        is_own = re.search(rf"{_STATEMENT}d?(?:[ΣΠ]\w*|{_STEM}_j)'* *=", code, re.MULTILINE)
        patterns += [] if is_own else [*_LIKELY, neighbour]
    for pattern in patterns:
        if found := re.search(pattern, code, re.MULTILINE):
            start = found.end() - len(found[0].lstrip(";$& \t"))
            return ModelError(Source(text).position(start), unsupported.INDEX)
    return None
