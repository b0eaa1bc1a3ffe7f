"""The glossary's entries, beside the figures and words that use them."""

import html
import re

import streamlit as st

from pages.state import glossary


def explain(text: str, solvers: str = "") -> None:
    """List the terms that occur in `text`. Each shows its meaning on a hover, a tap or a Tab.

    What is ours, there or among `solvers`, is called so once on a page.
    """
    used, said = glossary.terms_in(text), st.session_state["called_ours"]
    line = f"Terms: {' '.join(map(_defined, used))}" * bool(used)
    if ours := [name for name in glossary.ours_in(f"{text} {solvers}") if name not in said]:
        said.update(ours)
        line += f"<p>{_defined(glossary.OURS)}, not the paper’s: {' and '.join(ours)}.</p>"
    if line:
        st.html(f'<div class="terms">{line}</div>')


def _defined(term: str) -> str:
    meaning = html.escape(re.sub(r"[*\\]", "", glossary.ENTRIES[term]))
    return f'<dfn tabindex="0">{term}<span>{meaning}</span></dfn>'
