"""This module turns Markdown and its formulas into HTML, in which a file's own HTML stays text."""

import html
import re
from typing import Any
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from pages.state.outline import as_on_the_pages

# The attributes of MathML that only affect layout. All others are dropped.
_LAYOUT = set(
    "accent accentunder columnalign depth display displaystyle fence form height largeop "
    "linethickness lspace mathvariant maxsize minsize movablelimits rspace scriptlevel stretchy "
    "symmetric voffset width".split()
)
_MACRO = re.compile(r"\\([egx]?def|(re)?new(command|environment)|DeclareMathOperator)")


def block(markdown: str) -> str:
    """Return the HTML of whole paragraphs."""
    return _RENDERER.render(markdown)


def inline(markdown: str) -> str:
    """Return the HTML of a phrase, with no paragraph around it."""
    return _RENDERER.renderInline(markdown)


def formula(latex: str, options: dict[str, Any] | None = None) -> str:
    """Return LaTeX as MathML, which browsers typeset themselves.

    What cannot be converted is shown as written. `options` are those of the Markdown parser.
    """
    as_written = f"<code>{html.escape(latex)}</code>"
    if _MACRO.search(latex):  # A few lines of macros can expand without end.
        return as_written
    # The converter knows these only in the second spelling.
    latex = re.sub(r"\\(begin|end)\{(aligned|gathered)\}", r"\\\1{align*}", latex)
    latex = re.sub(r"\\mathrm\{([A-Za-z])\}", r"{\\mathrm \1}", latex)
    try:
        return _serialised(
            convert_to_element(
                latex, display="block" if options and options["display_mode"] else "inline"
            )
        )
    except Exception:  # The converter's errors have no common base.
        return as_written


def _serialised(element: Element) -> str:
    """Return a MathML element as text, with nothing in it that a browser would run or fetch.

    The converter's own writer escapes nothing, and passes links and styles through.
    """
    tag = element.tag if re.fullmatch("m[a-z]+|none", element.tag) else "mrow"
    attributes = (f' {k}="{html.escape(v)}"' for k, v in element.attrib.items() if k in _LAYOUT)
    text = html.escape(html.unescape(element.text or ""))
    return f"<{tag}{''.join(attributes)}>{text}{''.join(map(_serialised, element))}</{tag}>"


def _image(renderer: Any, tokens: list[Any], index: int, options: Any, env: Any) -> str:
    """Render an image as a link, since showing it would call its host."""
    address, words = html.escape(tokens[index].attrs["src"]), html.escape(tokens[index].content)
    return f'<a href="{address}">{words or address}</a>'


_RENDERER = as_on_the_pages(
    MarkdownIt("commonmark", {"html": False})
    .enable(["table", "strikethrough"])
    .use(dollarmath_plugin, allow_labels=False, double_inline=True, renderer=formula)
)
_RENDERER.add_render_rule("image", _image)
