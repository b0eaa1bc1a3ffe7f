"""This module shows a list of findings, for the model check and for a fit."""

from collections.abc import Iterable, Mapping

import streamlit as st

import pnsde_core as pn
from pages.widgets import display
from pages.widgets.text import plain
from pnsde_core.findings import NOTHING, warnings_among

_BADGES = {
    "pass": ":blue-badge[:material/check: Pass]",
    "note": ":gray-badge[:material/info: Note]",
    "warning": ":orange-badge[:material/warning: Warning]",
}


def lead(findings: Iterable[pn.Finding]) -> None:
    """Show the first warning and its remedy. Findings are in order, so it is the root cause."""
    if warnings := warnings_among(findings):
        count = "One warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        first = f"**{count}.** {plain(warnings[0].summary)}"
        display.coded(warnings[0].summary).warning(
            f"{first}\n\n**First:** {plain(warnings[0].next_step)}", icon=":material/warning:"
        )


def show(finding: pn.Finding, questions: Mapping[str, str]) -> None:
    """Show one finding under its question, which `questions` gives for its topic."""
    with display.coded(finding.summary), st.container(gap=None):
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
    if skipped := by_verdict["skipped"]:
        asked = " ".join(questions[finding.topic] for finding in skipped)
        st.caption(f"{skipped[0].summary.removesuffix('.')}: {asked}")
