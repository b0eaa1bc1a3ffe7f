import streamlit as st

import pnsde_core as pn
from pages.runtime import compute
from pages.state import session
from pages.widgets import coordinates, display, figures, findings, scripts, sidebar, terms
from pages.widgets.text import plain
from pnsde_core.analysis.check.report import QUESTIONS
from pnsde_core.plots.check import errors_chart, statistics_chart
from pnsde_core.solvers.solver import method_of


def recommend(report: pn.Report) -> None:
    if report.solver is None:
        return
    advice = report.findings["recommendation"]
    lead = "**The model behaves.** " * report.passed
    st.info(f"{lead}{plain(advice.summary)} {plain(advice.next_step)}")
    prior = ("linearisation", "variant", "theta", "eta") * method_of(report.solver).is_filter
    recommended = {name: getattr(report.solver, name) for name in ("algorithm", *prior)}
    recommended |= {"accuracy": report.solver.tolerance, "step": 1, "band": "local"}
    st.button(
        "Open it on Trajectories",
        type="primary",
        on_click=session.go_to,
        args=("trajectories",),
        kwargs=recommended | ({} if report.solver.tolerance else {"steps": report.steps}),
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
    filters = not settings.has_state_noise and st.toggle(
        "Compare the paper's filters", help="Even where they cost more than the best solver found."
    )
with words, st.spinner("Measuring the model"):
    request = settings.choice, settings.tolerance, settings.seed, filters
    report = compute.report(*request, lambda finding: findings.show(finding, QUESTIONS))
with words:
    findings.lead(report.findings.values())
    recommend(report)
    others = [
        f for f in report.findings.values() if f.topic != "recommendation" or not report.solver
    ]
    findings.rest(others, QUESTIONS)
    terms.explain(" ".join(finding.summary for finding in report.findings.values()))
drawn, about = None, [f"tolerance {settings.tolerance:g}"]
with evidence:
    if found := report._statistics:
        i = coordinates.pick_one(found.names)
        drawn = {"view": "statistics", "coordinates": found.names[i]}
        how_to_read = (
            f"The same {found.paths} paths at two tolerances. Where the statistics hold still, the "
            "two differ by sampling error alone."
        )
        figures.show(statistics_chart(report, [i]), "check", how_to_read, share=0.45, about=about)
    elif (report.errors["error"] > 0).any():
        drawn = {"view": "errors"}
        how_to_read = "Steps whose error lies under the dotted line will do."
        figures.show(errors_chart(report), "check", how_to_read, share=0.45, about=about)
display.code(scripts.check(settings, filters, drawn))
