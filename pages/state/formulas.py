"""This module finds the formulas of a Markdown text, and spells them as Streamlit needs them.

Streamlit's remark-math displays a formula only if each `$$` has a line to itself, and an opening
`$$` that lacks such a partner swallows all that follows. Lessons are read more leniently, and then
respelled, so that the dashboard and an export are given the same unambiguous text.
"""

import re
from collections.abc import Iterable

from markdown_it import MarkdownIt
from markdown_it.rules_block import StateBlock
from markdown_it.rules_inline import StateInline

from pnsde_core.cautions import Caution, Code

WITHOUT_DOLLARS = Code("formula-without-dollars")

_MAX_QUOTED = 30  # In characters, which is enough to find a formula by.
_DOLLARS = re.compile(r"\$+")
_FENCE = re.compile(r"\$\$+")
_HEADING = re.compile(r"#{1,6}\s")
_CODE_OR_ESCAPE = re.compile(r"(?ms)^ *(```|~~~).*?(^ *\1|\Z)|(?<!`)(`+)[^`\n]+\3(?!`)|\\[\\$`]")
_NO_PRICE = re.compile(r"(?s)\$\$.*?\$\$|(?<!\$)\$(?![\s$])[^$\n]*?[^\s$]\$(?!\d)")
# \[0, 1\] is also Markdown for plain brackets, so only a sign of mathematics makes it a formula.
_OTHER_OPENING = re.compile(r"\\begin\{\w+\*?\}|\\\(|\\\[(?=[^]]{0,200}?(?:[=^_]|\\[a-zA-Z]))")


def plugin(parser: MarkdownIt) -> None:
    """Make a parser read formulas, as the tokens "math_block" and "math_inline"."""
    parser.block.ruler.before("fence", "math_block", _block, {"alt": ["paragraph", "blockquote"]})
    parser.inline.ruler.before("escape", "math_inline", _inline)


def are_in(markdown: str) -> bool:
    """Return whether Streamlit looks for formulas in a text. It does not if it sees only prices."""
    return bool(_NO_PRICE.search(_CODE_OR_ESCAPE.sub("_", markdown)))


def without_dollars(paragraphs: Iterable[str]) -> Caution | None:
    """Return a warning if any of these paragraphs opens a formula in LaTeX's other ways."""
    if not (found := next(filter(None, map(_OTHER_OPENING.search, paragraphs)), None)):
        return None
    quoted = found.string[found.start() :][:_MAX_QUOTED]
    return WITHOUT_DOLLARS.caution(
        f"The formula that begins “{quoted}” is shown as text. Put it between $ and $, or between "
        "$$ and $$."
    )


def displayed(latex: str, fence: str, margin: str) -> str:
    """Return a formula with each fence on its own line, and `margin` before all but the first."""
    return f"\n{margin}".join([fence, *latex.split("\n"), fence])


def defused(line: str, before: str) -> str:
    """Return a paragraph's line, so that it opens no formula. `before` is the paragraph so far."""
    fence = _FENCE.match(line)
    if not fence or "$" in line[fence.end() :]:
        return line
    return "{}" + line if _is_open(before) else line.replace("$", r"\$")


def _is_open(paragraph: str) -> bool:
    return len(_FENCE.findall(_CODE_OR_ESCAPE.sub("_", paragraph))) % 2 == 1


def _block(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse a displayed formula. It opens a line with `$$`, and ends at the next `$$`."""

    def line(number: int) -> str:
        return state.src[state.bMarks[number] + state.tShift[number] : state.eMarks[number]]

    if not (opening := _FENCE.match(line(start))):
        return False
    fence, rows, is_past_blank = opening[0], [], False
    for last in range(start, end):
        # A stray `$$` must not swallow a heading, what follows its list item, or a later formula.
        is_outside = state.sCount[last] < state.blkIndent and not state.isEmpty(last)
        is_foreign = is_past_blank and (is_outside or line(last).count(fence) > 1)
        if is_foreign or _HEADING.match(line(last)):
            return False
        is_past_blank |= state.isEmpty(last)
        row, closing, rest = line(last)[len(fence) if last == start else 0 :].partition(fence)
        rows.append(row)
        if closing:
            break
    rest = rest.lstrip()
    if not closing or (rest and last == start):  # The second is part of a sentence.
        return False
    if silent:  # These dollars may close a formula that the paragraph above has opened.
        return not _is_open(state.getLines(state.line, start, 0, False))
    token = state.push("math_block", "math", 0)
    token.content, token.markup, token.map = "\n".join(rows).strip("\n"), fence, [start, last + 1]
    token.info = rest
    state.line = last if rest else last + 1
    if rest:  # It is read as if it began the line.
        state.bMarks[last] = state.eMarks[last] - len(rest)
        state.tShift[last], state.sCount[last] = 0, state.blkIndent
    return True


def _inline(state: StateInline, silent: bool) -> bool:
    """Parse a formula in a sentence. As with code, it ends at the next run of as many dollars."""
    if not (opening := _DOLLARS.match(state.src, state.pos, state.posMax)):
        return False
    runs = _DOLLARS.finditer(state.src, opening.end(), state.posMax)
    closing = next((run for run in runs if run[0] == opening[0]), None)
    if not silent:
        if closing:
            token = state.push("math_inline", "math", 0)
            token.content = state.src[opening.end() : closing.start()]
        else:
            state.pending += opening[0]
    state.pos = (closing or opening).end()
    return True
