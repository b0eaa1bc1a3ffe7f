"""The glossary, and which of its terms a text uses."""

import re
from pathlib import Path

TABLE = Path(__file__).with_suffix(".md").read_text(encoding="utf-8")
ENTRIES: dict[str, str] = dict(re.findall(r"(?m)^\| \*\*(.+?)\*\* \| (.+) \|$", TABLE))
OURS = "Ours"

_ADDITIONS = {"conditional": "the conditional solver", "drift-only": "drift-only"}


def terms_in(text: str) -> list[str]:
    return [t for t in ENTRIES if t != OURS and re.search(_pattern(t), text, re.IGNORECASE)]


def ours_in(text: str) -> list[str]:
    return [name for sign, name in _ADDITIONS.items() if sign in text.lower()]


def _pattern(term: str) -> str:
    """A chart says Mixture for the mixture filter, and Residual for the residual z."""
    words = (re.sub(" (filter|solver|error|[zK])$", "", each) for each in term.split(", "))
    return rf"\b({'|'.join(re.escape(word.removesuffix('s')) for word in words)})s?\b"
