"""This module reads glossary.md, and finds which of its terms a text uses."""

import re
from pathlib import Path

TABLE = Path(__file__).with_suffix(".md").read_text(encoding="utf-8")
ENTRIES: dict[str, str] = dict(re.findall(r"(?m)^\| \*\*(.+?)\*\* \| (.+) \|$", TABLE))
OURS = "Ours"

# What this project adds to the paper, by the words that give it away in a text.
_ADDITIONS = {
    "conditional": "the conditional solver",
    "drift-only": "drift-only",
    r"(order-\d|matérn|periodic|choice of) prior": "this choice of prior",
    "between steps": "the band between steps",
    "search for crossings": "the search for crossings and the answer’s interval",
}


def terms_in(text: str) -> list[str]:
    """Return the glossary's terms that occur in `text`."""
    terms = (term for term in ENTRIES if term != OURS)
    return [term for term in terms if re.search(_pattern(term), text, re.IGNORECASE)]


def ours_in(text: str) -> list[str]:
    """Return the names of the methods in `text` that are this project's, and not the paper's."""
    return [name for word, name in _ADDITIONS.items() if re.search(word, text.lower())]


def _pattern(term: str) -> str:
    """Return a regular expression for a term, singular or plural, and for its short form.

    A chart says "Mixture" for the mixture filter, and "Residual" for the residual z.
    """
    words = (re.sub(" (filter|solver|error|[zK])$", "", each) for each in term.split(", "))
    return rf"\b({'|'.join(re.escape(word.removesuffix('s')) for word in words)})s?\b"
