"""This module writes the reproduction's report, as one HTML file that needs no network."""

import string
from html import escape
from importlib import resources

import pandas as pd
from plotly.offline import get_plotlyjs

from pnsde_core.analysis.convergence.study import Study, cautions
from pnsde_core.plots.chart import Chart

# A slope within this of the paper's agrees with it. The margin is empirical: a narrower one fails
# on Monte Carlo error, and a wider one would blur the difference between two orders.
_AGREES_WITHIN = 0.1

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
    """Return the fitted power laws beside the paper's, with headings and rounded numbers."""

    def cell(value: object) -> object:
        return "–" if pd.isna(value) else f"{value:.3f}" if isinstance(value, float) else value

    return fits[list(_HEADINGS)].rename(columns=_HEADINGS).map(cell)


def agreement(fits: pd.DataFrame) -> str:
    """Return two sentences on how well the strong slopes agree with the paper's."""
    strong = fits[fits["measure"] != "weak"].dropna(subset="paper_slope")
    gaps = (strong["slope"] - strong["paper_slope"]).abs()
    return (
        f"{(gaps <= _AGREES_WITHIN).sum()} of the {len(gaps)} strong slopes agree with the paper's "
        f"within {_AGREES_WITHIN}. The largest difference is {gaps.max():.3f}."
    )


def html(
    study: Study, fits: pd.DataFrame, errors: Chart, means: Chart, calibration: dict[str, Chart]
) -> str:
    """Fill in the template `report.html`. `calibration` holds its charts by title."""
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
