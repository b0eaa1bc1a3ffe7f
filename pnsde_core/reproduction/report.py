"""The reproduction as one HTML file that needs no network."""

import string
from html import escape
from importlib import resources

import pandas as pd
from plotly.offline import get_plotlyjs

from pnsde_core.analysis.convergence.study import Study, cautions
from pnsde_core.plots.chart import Chart

_HEADINGS = {
    "solver": "Solver",
    "measure": "Error",
    "slope": "Slope",
    "slope_error": "± s.e.",
    "paper_slope": "Paper's slope",
    "intercept": "Intercept",
    "paper_intercept": "Paper's intercept",
    "residual_std": "s.d.",
    "paper_residual_std": "Paper's s.d.",
    "r_squared": "R²",
    "paper_r_squared": "Paper's R²",
    "points": "Points",
}


def fits_table(fits: pd.DataFrame) -> pd.DataFrame:
    def cell(value: object) -> object:
        return "–" if pd.isna(value) else f"{value:.3f}" if isinstance(value, float) else value

    return fits[list(_HEADINGS)].rename(columns=_HEADINGS).map(cell)


def agreement(fits: pd.DataFrame) -> str:
    strong = fits[fits["measure"] != "weak"].dropna(subset="paper_slope")
    gaps = (strong["slope"] - strong["paper_slope"]).abs()
    return (
        f"{(gaps <= 0.1).sum()} of the {len(gaps)} strong slopes agree with the paper's within "
        f"0.1. The largest difference is {gaps.max():.3f}."
    )


def html(
    study: Study, fits: pd.DataFrame, errors: Chart, means: Chart, calibration: dict[str, Chart]
) -> str:
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return string.Template(template).substitute(
        plotly=get_plotlyjs(),
        paths=f"{study.paths:,}",
        reference_steps=f"{study.reference_steps:,}",
        agreement=escape(agreement(fits)),
        fits=fits_table(fits).to_html(index=False, border=0),
        cautions="".join(f"<p>{escape(caution)}</p>" for caution in cautions(study)),
        errors=_embedded(errors),
        means=_embedded(means),
        calibration="".join(
            f"<h3>{escape(title)}</h3>{_embedded(chart)}" for title, chart in calibration.items()
        ),
    )


def _embedded(chart: Chart) -> str:
    config = {"displaylogo": False}
    return str(chart.figure().to_html(full_html=False, include_plotlyjs=False, config=config))
