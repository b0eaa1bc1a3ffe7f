"""This module shows a list of findings, for the model check and for a fit."""

from collections.abc import Iterable, Mapping

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

import pnsde_core as pn
from pages.widgets import display
from pages.widgets.text import plain
from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING, warnings_among

_BADGES = {
    "pass": ":blue-badge[:material/check: Pass]",
    "note": ":gray-badge[:material/info: Note]",
    "warning": ":orange-badge[:material/warning: Warning]",
}


def code_of(topic: str, verdict: str) -> Code:
    """Return the code under which a page shows any finding with this topic and this verdict."""
    return Code(f"finding-{topic}-{verdict}")


def _coded(finding: pn.Finding) -> DeltaGenerator:
    """Return a container for a finding. A summary with a code of its own adds that code."""
    general = code_of(finding.topic, finding.verdict).caution(finding.summary)
    return display.coded(general, finding.summary)


def lead(findings: Iterable[pn.Finding]) -> None:
    """Show the first warning and its remedy. Findings are in order, so it is the root cause."""
    if warnings := warnings_among(findings):
        count = "One warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        first = f"**{count}.** {plain(warnings[0].summary)}"
        _coded(warnings[0]).warning(
            f"{first}\n\n**First:** {plain(warnings[0].next_step)}", icon=":material/warning:"
        )


def show(finding: pn.Finding, questions: Mapping[str, str]) -> None:
    """Show one finding under its question, which `questions` gives for its topic."""
    with _coded(finding), st.container(gap=None):
        heading = f"{_BADGES[finding.verdict]} **{questions[finding.topic]}**"
        st.markdown(f"{heading}  \n{plain(finding.summary)}")
        if finding.next_step != NOTHING:
            st.caption(plain(f"Next: {finding.next_step}"))


def rest(findings: Iterable[pn.Finding], questions: Mapping[str, str]) -> None:
    """Show all but the first warning, with those that passed folded away."""
    by_verdict: dict[str, list[pn.Finding]] = {verdict: [] for verdict in (*_BADGES, "skipped")}
    for finding in findings:
        by_verdict[finding.verdict].append(finding)
    for finding in by_verdict["warning"][1:] + by_verdict["note"]:
        show(finding, questions)
    if passed := by_verdict["pass"]:
        with st.expander(f"Passed: {len(passed)}", icon=":material/check:"):
            for finding in passed:
                show(finding, questions)
    for why in dict.fromkeys(finding.summary for finding in by_verdict["skipped"]):
        asked = " ".join(questions[f.topic] for f in by_verdict["skipped"] if f.summary == why)
        st.caption(f"{why.removesuffix('.')}: {asked}")
