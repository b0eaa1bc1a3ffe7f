"""This module shows the glossary's entries beside the figures and words that use them."""

import html
import re

import streamlit as st

from pages.state import glossary
from pnsde_core.findings import listed


def explain(text: str, solvers: str = "") -> None:
    """List the terms that occur in `text`. Each shows its meaning on a hover, a tap or a Tab.

    A method in `text` or `solvers` that is this project's own is marked as such, once on a page.
    """
    terms, already_named = glossary.terms_in(text), st.session_state["called_ours"]
    line = f"Terms: {' '.join(map(_defined, terms))}" if terms else ""
    mentioned = glossary.ours_in(f"{text} {solvers}")
    if ours := [name for name in mentioned if name not in already_named]:
        already_named.update(ours)
        line += f"<p>{_defined(glossary.OURS)}, not the paper’s: {listed(ours)}.</p>"
    if line:
        st.html(f'<div class="terms">{line}</div>')


def _defined(term: str) -> str:
    """Return the HTML of a term with its meaning."""
    meaning = html.escape(re.sub(r"[*\\]", "", glossary.ENTRIES[term]))
    return f'<dfn tabindex="0">{term}<span>{meaning}</span></dfn>'
