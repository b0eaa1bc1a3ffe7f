"""This module finds the headings and list items of a Markdown text, and their line numbers."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from markdown_it import MarkdownIt
from markdown_it.rules_block import StateBlock, html_block, list_block, paragraph
from markdown_it.tree import SyntaxTreeNode

from pages.state import formulas


class Heading(NamedTuple):
    level: int
    text: str
    lines: range


class Link(NamedTuple):
    """A link is written `[label](target "title")`."""

    label: str
    target: str
    title: str
    lines: range


class Item(NamedTuple):
    """An item is one entry of a list, with its text on one line."""

    text: str
    lines: range  # Without those of a list inside it.
    link: Link | None  # If it opens with a link that has a line to itself.


class Outline:
    """An outline is a parsed Markdown text, without comments and with its formulas respelled."""

    def __init__(self, text: str) -> None:
        tree = SyntaxTreeNode(_PARSER.parse(text))
        self._lines = dict(enumerate(text.split("\n")))
        self.length = len(self._lines)
        for node in tree.walk():
            self._blank_comments(node)
        for node in tree.walk():
            self._respell_formulas(node)
        self.headings = [
            Heading(int(node.tag[1]), _words(node.children[0]), _lines_of(node))
            for node in tree.children
            if node.type == "heading"
        ]
        self._items = [item for item in _items(tree) if item.text]
        self._inlines = [node for node in tree.walk() if node.type == "inline"]
        self._prose = {number for node in self._inlines for number in _lines_of(node)}

    def words(self) -> Iterator[str]:
        """Yield each paragraph's Markdown on one line, without its formulas and its code."""
        for inline in self._inlines:
            text = _words(inline)
            for node in inline.walk():
                if node.type in ("math_inline", "code_inline"):
                    text = text.replace(" ".join(node.content.split()), "", 1)
            yield text

    def prose_in(self, lines: range) -> dict[int, str]:
        """Return those of these lines that are neither code nor formula, by their numbers."""
        return {n: self._lines[n].strip() for n in lines if n in self._prose}

    def items_in(self, lines: range) -> list[Item]:
        """Return the list items that begin on these lines."""
        return [item for item in self._items if item.lines.start in lines]

    def text(self, lines: range, without: Sequence[range] = ()) -> str:
        """Return the Markdown on these lines, leaving out the lines `without`."""
        dropped = {number for span in without for number in span}
        kept = (n for n in lines if n in self._lines and n not in dropped)
        return "\n".join(self._lines[n] for n in kept).strip()

    def _respell_formulas(self, node: SyntaxTreeNode) -> None:
        """Spell a block's dollars so that Streamlit finds the formulas that were found here."""
        if node.type == "math_block":
            first, *others = _lines_of(node)
            head = self._lines[first].partition(node.markup)[0]
            margin = re.sub(r"[^>]", " ", head)  # A list's marker is not repeated.
            self._lines[first] = head + formulas.displayed(node.content, node.markup, margin)
            if node.info:  # Words follow on the last line.
                rest = self._lines[others[-1]].partition(node.markup)[2]
                self._lines[others.pop()] = margin + rest.lstrip()
            for number in others:
                del self._lines[number]
        elif node.type == "paragraph":
            lines = [line.strip() for line in node.children[0].content.split("\n")]
            for k, (number, line) in enumerate(zip(_lines_of(node), lines, strict=False)):
                if line.startswith("$$"):
                    defused = formulas.defused(line, "\n".join(lines[:k]))
                    self._lines[number] = self._lines[number].replace(line, defused)

    def _blank_comments(self, node: SyntaxTreeNode) -> None:
        if node.type == "html_block":
            comment, end, _ = node.content.partition("-->")
            self._blank(_lines_of(node), comment + end)
        elif node.type == "inline":
            for comment in _comments(node):
                self._blank(_lines_of(node), comment)

    def _blank(self, lines: range, comment: str) -> None:
        """Remove a comment from these lines, and keep the lines so that their numbers hold."""
        for part in filter(None, map(str.strip, comment.split("\n"))):
            if (number := next((n for n in lines if part in self._lines[n]), None)) is not None:
                self._lines[number] = self._lines[number].replace(part, "", 1)


def _items(node: SyntaxTreeNode) -> Iterator[Item]:
    """Yield the items of a node's lists and of nested lists, but not those in a quotation."""
    for each_list in (child for child in node.children if child.type.endswith("_list")):
        for item in each_list.children:
            blocks = [block for block in item.children if not block.type.endswith("_list")]
            inner = [block for block in item.children if block.type.endswith("_list")]
            lines = range(
                _lines_of(item).start, _lines_of(inner[0]).start if inner else _lines_of(item).stop
            )
            text = " ".join(
                filter(None, (_block_text(b) for b in blocks if _lines_of(b).start in lines))
            )
            opens_with_text = blocks and blocks[0].type == "paragraph"
            yield Item(text, lines, _link(blocks[0].children[0]) if opens_with_text else None)
            yield from _items(item)


def _block_text(block: SyntaxTreeNode) -> str:
    """Return a block as one line of Markdown."""
    if block.type == "inline":
        return _words(block)
    if block.children or block.type == "html_block":
        return " ".join(map(_block_text, block.children))
    content = " ".join(block.content.split())
    return content and (f"${content}$" if block.type == "math_block" else f"`{content}`")


def _link(inline: SyntaxTreeNode) -> Link | None:
    """Return the link with which a paragraph opens, if nothing follows it on its last line."""
    lines = inline.content.split("\n")
    for count in range(1, min(len(lines), _MAX_LINES_OF_A_LINK) + 1):
        opening = SyntaxTreeNode(_PARSER.parseInline(" ".join(lines[:count]))).children[0]
        links = [child for child in opening.children if child.type == "link"]
        words = _words(opening)
        # The label is cut from the text, which keeps a lone bracket as in [0, 1).
        if len(links) == 1 and words.startswith("[") and "](" in words:
            after = opening.children[opening.children.index(links[0]) + 1 :]
            if not any(
                node.type != "html_inline" and (node.children or node.content.strip())
                for node in after
            ):
                first = _lines_of(inline).start
                label = words[1 : words.rindex("](")]
                target, title = (str(links[0].attrs.get(key, "")) for key in ("href", "title"))
                return Link(label, target, title, range(first, first + count))
    return None


def _words(inline: SyntaxTreeNode) -> str:
    """Return a paragraph's Markdown on one line, without its comments."""
    text = inline.content
    for comment in _comments(inline):
        text = text.replace(comment, "")
    return " ".join(text.split())


def _comments(inline: SyntaxTreeNode) -> list[str]:
    tags = (node.content for node in inline.walk() if node.type == "html_inline")
    return [tag for tag in tags if tag.startswith("<!--")]


def _lines_of(node: SyntaxTreeNode) -> range:
    return range(*(node.map or (0, 0)))


def _comment_block(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse an HTML block only if it is a comment.

    The pages show no HTML, so a tag must not swallow the lines after it.
    """
    opens = state.src.startswith("<!--", state.bMarks[start] + state.tShift[start])
    return opens and html_block(state, start, end, silent)


def _list_block(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse a list. As there is no indented code, it may be indented by any amount."""
    indent, state.listIndent = state.listIndent, -1
    found = list_block(state, start, end, silent)
    state.listIndent = indent
    return found


def _signed_item(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse an item such as "- > 95%" as words. Markdown would take its sign for a quotation's."""
    last = state.tokens[-1] if state.tokens else None
    opens_item = last and last.type == "list_item_open" and last.map and last.map[0] == start
    is_signed = _SIGN.match(state.src, state.bMarks[start] + state.tShift[start])
    return bool(opens_item and is_signed) and paragraph(state, start, end, silent)


def as_on_the_pages(parser: MarkdownIt) -> MarkdownIt:
    """Make a parser read blocks and formulas as the dashboard's pages do, and return it."""
    parser.disable("code").use(formulas.plugin)
    parser.block.ruler.at("list", _list_block, {"alt": ["paragraph", "reference", "blockquote"]})
    return parser


_MAX_LINES_OF_A_LINK = 4  # Each further line costs one more parse of every item.
# These would open a quotation, a heading or a list. Before a link or a box, they are meant to.
_SIGN = re.compile(r"(?:>|(?:#+|[-+*]|[0-9]+[.)]) )(?! *\[)")

_PARSER = as_on_the_pages(MarkdownIt())
_PARSER.block.ruler.at("html_block", _comment_block, {"alt": ["paragraph", "blockquote"]})
_PARSER.block.ruler.before("blockquote", "signed_item", _signed_item)
