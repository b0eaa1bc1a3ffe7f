"""This module runs the paper's experiments, and writes their tables and the report."""

import tempfile
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from pnsde_core import validation
from pnsde_core.analysis.bands import Judged, judge_band, recipes
from pnsde_core.analysis.convergence import paper
from pnsde_core.analysis.convergence.study import MAX_PATHS, convergence
from pnsde_core.analysis.reference import MANY_PATHS, Request, truth_for
from pnsde_core.analysis.transitions import means_over_time
from pnsde_core.language.model.loading import load_model
from pnsde_core.plots.charts.calibration import one_path_chart
from pnsde_core.plots.charts.convergence import errors_chart
from pnsde_core.plots.charts.transitions import means_chart
from pnsde_core.reproduction import report
from pnsde_core.solvers.solver import LINEARISATIONS, Solver, label
from pnsde_core.solvers.table import FILTERS

STEPS = [2**k for k in range(4, 11)]  # The paper's.
SOLVERS = [Solver(algorithm, name) for algorithm in FILTERS for name in LINEARISATIONS]


def reproduce(paths: int, folder: Path) -> str:
    """Write the results into `folder`, and return a summary."""
    paths = validation.whole_number("paths", paths, least=2, most=MAX_PATHS)
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # A place that cannot be written fails at once.
    files, summary = _results(paths)
    # Files are written aside and then renamed, so an interruption leaves none half-written.
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as staging:
        for name, text in files.items():
            Path(staging, name).write_text(text, encoding="utf-8", newline="")
        for name in files:
            Path(staging, name).replace(folder / name)
    return f"{summary}\n\nThe report is {folder / 'report.html'}."


def _results(paths: int) -> tuple[dict[str, str], str]:
    """Run the experiments. Return the text of each file by its name, and a summary."""
    model = load_model("fitzhugh-nagumo")
    with tqdm(total=paths, unit=" paths", desc="Convergence") as bar:
        study = convergence(
            model,
            [*SOLVERS, "euler-maruyama"],
            STEPS,
            paths,
            mixture_draws=True,
            progress=lambda share: bar.update(round(share * paths) - bar.n),
        )
    fits = paper.beside_the_paper(study)

    fewer_paths = min(paths, MANY_PATHS)
    truth = truth_for(Request(model, "shark", STEPS[-1], fewer_paths, seed=0))
    bias = means_over_time(truth, Solver("marginalised", "ekf1"))
    means = means_chart(bias, range(model.dimension))
    truth = truth_for(Request(model, "shark", paper.CALIBRATION_STEPS, fewer_paths, seed=0))
    calibration = {}
    for linearisation in LINEARISATIONS:
        solver = Solver("mixture", linearisation, eta=paper.CALIBRATION_ETA)
        judged = (judge_band(truth, recipe) for recipe in recipes(truth, solver))
        bands = [band for band in judged if isinstance(band, Judged)]
        for i, name in enumerate(model.names):
            chart = one_path_chart(bands, name, i)
            calibration[f"{label(solver)}, coordinate {name}"] = chart

    tables = {
        "errors.csv": study.errors,
        "fits.csv": fits,
        "means.csv": means.table(),
        "calibration.csv": pd.concat(
            chart.table().assign(figure=title) for title, chart in calibration.items()
        ),
    }
    files = {name: table.to_csv(index=False) for name, table in tables.items()}
    files["report.html"] = report.html(study, fits, errors_chart(study), means, calibration)
    return files, f"{report.fits_table(fits).to_string(index=False)}\n\n{report.agreement(fits)}"
