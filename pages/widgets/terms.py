"""The glossary's entries, beside the figures and words that use them."""

import html
import re
from pathlib import Path

import streamlit as st

GLOSSARY = Path(__file__).with_name("glossary.md").read_text(encoding="utf-8")

_ENTRIES = dict(re.findall(r"(?m)^\| \*\*(.+?)\*\* \| (.+) \|$", GLOSSARY))


def explain(text: str) -> None:
    """List the terms that occur in `text`. Each shows its meaning on a hover, a tap or a Tab."""
    used = [
        f'<dfn tabindex="0">{term}<span>{_as_html(meaning)}</span></dfn>'
        for term, meaning in _ENTRIES.items()
        if re.search(_pattern(term), text, re.IGNORECASE)
    ]
    if used:
        st.html(f'<div class="terms">Terms: {" ".join(used)}</div>')


def _as_html(meaning: str) -> str:
    return html.escape(re.sub(r"[*\\]", "", meaning))


def _pattern(term: str) -> str:
    """A chart says Mixture for the mixture filter, and Residual for the residual z."""
    words = (re.sub(" (filter|solver|error|[zK])$", "", each) for each in term.split(", "))
    return rf"\b({'|'.join(re.escape(word.removesuffix('s')) for word in words)})s?\b"
