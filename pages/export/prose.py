"""This module turns Markdown and its formulas into HTML, in which a file's own HTML stays text."""

import html
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from markdown_it import MarkdownIt
from markdown_it.rules_core import StateCore
from markdown_it.token import Token
from mdit_py_plugins.gfm import gfm_plugin

from pages.export.typeset import typeset
from pages.state import formulas
from pages.state.outline import as_on_the_pages


def block(markdown: str) -> str:
    """Return the HTML of whole paragraphs."""
    # Each section numbers its own footnotes, so their anchors need a prefix.
    return _parser_for(markdown).render(markdown, {"docId": zlib.crc32(markdown.encode())})


def inline(markdown: str) -> str:
    """Return the HTML of a phrase, with no paragraph around it."""
    return _parser_for(markdown).renderInline(markdown)


def formulas_in(paragraphs: Iterable[str], phrases: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Yield the LaTeX of each formula in these texts, and whether it is displayed."""
    tokens = [token for text in paragraphs for token in _parser_for(text).parse(text)]
    tokens += [token for text in phrases for token in _parser_for(text).parseInline(text)]
    for token in tokens:
        for each in token.children or [token]:
            if each.type in ("math_block", "math_inline"):
                yield each.content, each.type == "math_block"


def _parser_for(markdown: str) -> MarkdownIt:
    return _WITH_FORMULAS if formulas.are_in(markdown) else _WITHOUT_FORMULAS


def _parser() -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"html": False}).use(gfm_plugin)
    parser.options["alerts"] = False  # Streamlit has the rest of GitHub's Markdown, but not these.
    parser.add_render_rule("image", _image)
    parser.add_render_rule("math_block", _formula)
    parser.add_render_rule("math_inline", _formula)
    return as_on_the_pages(parser)


def _further_formulas(state: StateCore) -> None:
    r"""Read a code block in the language "math" as a formula, and `\|` in a table as a norm."""
    for before, token in zip([None, *state.tokens], state.tokens, strict=False):
        if token.type == "fence" and token.info.split()[:1] == ["math"]:
            token.type = "math_block"
        if before and before.type in ("th_open", "td_open"):
            for child in token.children or []:
                if child.type == "math_inline":  # The table has taken away the backslashes.
                    child.content = child.content.replace("|", r"\|")


def _formula(renderer: Any, tokens: list[Token], index: int, options: Any, env: Any) -> str:
    return typeset(tokens[index].content, tokens[index].type == "math_block").html


def _image(renderer: Any, tokens: list[Any], index: int, options: Any, env: Any) -> str:
    """Render an image as a link, since showing it would call its host."""
    address, words = html.escape(tokens[index].attrs["src"]), html.escape(tokens[index].content)
    return f'<a href="{address}">{words or address}</a>'


_WITHOUT_FORMULAS = _parser().disable(["math_block", "math_inline"])
_WITH_FORMULAS = _parser()
_WITH_FORMULAS.core.ruler.push("further_formulas", _further_formulas)
