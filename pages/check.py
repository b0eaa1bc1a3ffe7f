import streamlit as st

import pnsde_core as pn
from pages.runtime import compute
from pages.state import session
from pages.widgets import display, figures, scripts, sidebar, terms
from pages.widgets.text import plain
from pnsde_core.analysis.check.report import QUESTIONS
from pnsde_core.plots.convergence import check_chart
from pnsde_core.solvers.solver import method_of

BADGES = {
    "pass": ":blue-badge[:material/check: Pass]",
    "note": ":gray-badge[:material/info: Note]",
    "warning": ":orange-badge[:material/warning: Warning]",
    "skipped": ":gray-badge[:material/remove: Not judged]",
}


def show(finding: pn.Finding) -> None:
    with st.container(gap=None):
        heading = f"{BADGES[finding.verdict]} **{QUESTIONS[finding.topic]}**"
        st.markdown(f"{heading}  \n{plain(finding.summary)}")
        if finding.next_step != "Nothing to do.":
            st.caption(plain(f"Next: {finding.next_step}"))


def conclude(report: pn.Report, warnings: list[pn.Finding]) -> None:
    """The verdict, and what to do first. Findings are in order, so the first is the root."""
    if warnings:
        count = "One warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        first = warnings[0]
        lead = f"**{count}.** {plain(first.summary)}"
        st.warning(f"{lead}\n\n**First:** {plain(first.next_step)}", icon=":material/warning:")
    if report.solver is None:
        return
    advice = report.findings["recommendation"]
    lead = "**The model behaves.** " * (not warnings)
    st.info(f"{lead}{plain(advice.summary)} {plain(advice.next_step)}")
    prior = ("linearisation", "variant", "theta", "eta") * method_of(report.solver).is_filter
    recommended = {name: getattr(report.solver, name) for name in ("algorithm", *prior)}
    st.button(
        "Open it on Trajectories",
        type="primary",
        on_click=session.go_to,
        args=("trajectories",),
        kwargs=recommended | {"steps": report.steps, "step": 1, "band": "local"},
    )


settings = session.settings()
words, evidence = st.columns([6, 5], gap="medium")
with evidence:
    sidebar.scale(
        "Tolerance",
        "tolerance",
        (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1),
        "The largest acceptable error, as a share of each coordinate's own spread.",
    )
with words, st.spinner("Measuring the model"):
    report = compute.report(settings.choice, settings.tolerance, settings.seed)
by_verdict = {key: [f for f in report.findings.values() if f.verdict == key] for key in BADGES}
with words:
    conclude(report, by_verdict["warning"])
    for finding in by_verdict["warning"][1:] + by_verdict["note"]:
        show(finding)
    if passed := [finding for finding in by_verdict["pass"] if finding.topic != "recommendation"]:
        with st.expander(f"Passed: {len(passed)}", icon=":material/check:"):
            for finding in passed:
                show(finding)
    if skipped := by_verdict["skipped"]:
        questions = " ".join(QUESTIONS[finding.topic] for finding in skipped)
        st.caption(f"{skipped[0].summary.removesuffix('.')}: {questions}")
    terms.explain(" ".join(finding.summary for finding in report.findings.values()))
if has_chart := bool((report.errors["error"] > 0).any()):
    how_to_read = (
        "Steps whose error lies under the dotted line will do. These solvers are this project's "
        "own: numerical evidence, no proof."
    )
    with evidence:
        about = [f"tolerance {settings.tolerance:g}"]
        figures.show(check_chart(report), "check", how_to_read, share=0.45, about=about)
display.code(scripts.check(settings, has_chart=has_chart))
