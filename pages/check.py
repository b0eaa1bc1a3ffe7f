import streamlit as st

from pages.runtime import compute
from pages.state import session
from pages.widgets import display, scripts, sidebar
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

settings = session.settings()
advice, findings = st.columns([5, 6], gap="medium")
with advice:
    sidebar.scale(
        "Tolerance",
        "tolerance",
        (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1),
        "The largest acceptable error, as a share of each coordinate's own spread.",
    )
    with st.spinner("Measuring the model"):
        report = compute.report(settings.choice, settings.tolerance, settings.seed)
    if report.solver is None:
        st.warning("No solver and step can be recommended. The findings say why, and what to try.")
    else:
        st.info(plain(report.findings["recommendation"].summary))
        prior = ("linearisation", "variant", "theta", "eta") * method_of(report.solver).is_filter
        recommended = {name: getattr(report.solver, name) for name in ("algorithm", *prior)}
        st.button(
            "Open it on Trajectories",
            type="primary",
            on_click=session.go_to,
            args=("trajectories",),
            kwargs=recommended | {"steps": report.steps, "step": 1, "band": "local"},
        )
    if (report.errors["error"] > 0).any():
        how_to_read = (
            "Steps whose error lies under the dotted line will do. These solvers are this "
            "project's own: numerical evidence, no proof."
        )
        display.figure(check_chart(report), "check", how_to_read, wide=False)
with findings:
    for finding in report.findings.values():
        with st.container(gap=None):
            heading = f"{BADGES[finding.verdict]} **{QUESTIONS[finding.topic]}**"
            st.markdown(f"{heading}  \n{plain(finding.summary)}")
            st.caption(plain(f"Next: {finding.next_step}"))
display.code(scripts.check(settings))
