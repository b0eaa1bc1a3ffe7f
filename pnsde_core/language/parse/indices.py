"""A system that is written once for an index i, which would fail for some lesser reason."""

import re

from pnsde_core.language import limits, unsupported
from pnsde_core.language.errors import ModelError, Source

_INDEX = "[ijkn]"
_STATEMENT = r"(?:^|[;$])[ \t&]*"
_LETTERS = r"[^\W\d_]{1,8}"
_SUBSCRIPTED = rf"{_STATEMENT}[^=;\n]{{0,40}}?({_LETTERS})_\{{?{_INDEX}\b[^=;\n]{{0,20}}="
_CERTAIN = [
    rf"{_STATEMENT}d{_LETTERS}(?:[(\[]{_INDEX}[)\]]|\^\{{?\(?{_INDEX}(?![a-z])|[ᵢⱼₖₙ])",
    rf"[ΣΠ]_\{{? *{_INDEX} *[=≠∈]",
    rf"(?<![\w^]){_INDEX} *(?:=|∈) *\{{?[01] *(?:, *2 *)?,? *(?:\.\.|…|\\[lc]?dots)",
]
# These say so only beside an equation whose left side has such a subscript.
_LIKELY = [r"[ΣΠ∑∏]|\\sum", rf"_[{{(] *{_INDEX} *[-+−]", rf"\bfor +(?:all +|each +)?{_INDEX}\b"]


def refusal(text: str) -> ModelError | None:
    """For a text that cannot be read: the error that names its index, if it has one."""
    code = re.sub("#.*", lambda comment: " " * len(comment[0]), text[: limits.MAX_CHARACTERS])
    patterns = list(_CERTAIN)
    if left := re.search(_SUBSCRIPTED, code, re.MULTILINE):
        neighbour = rf"(?<![^\W\d]){left[1].removeprefix('d')}_\{{?j\b"
        is_own = re.search(rf"{_STATEMENT}d?(?:[ΣΠ]\w*|{_LETTERS}_j)'* *=", code, re.MULTILINE)
        patterns += [] if is_own else [*_LIKELY, neighbour]
    for pattern in patterns:
        if found := re.search(pattern, code, re.MULTILINE):
            start = found.end() - len(found[0].lstrip(";$& \t"))
            return ModelError(Source(text).position(start), unsupported.INDEX)
    return None
