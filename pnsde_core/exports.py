"""Where each of the public names comes from."""

# ruff: noqa: F401

from pnsde_core.analysis.calibration import coverage, z_ratio, z_scores
from pnsde_core.analysis.check.report import Report
from pnsde_core.analysis.check.run import check
from pnsde_core.analysis.convergence.study import Study, convergence
from pnsde_core.engine.diagnostics.divergence import DivergenceError, DivergenceWarning
from pnsde_core.findings import Finding
from pnsde_core.fitting.differentiable import log_likelihood
from pnsde_core.fitting.fit import fit
from pnsde_core.fitting.result import Fit
from pnsde_core.language.errors import ModelError
from pnsde_core.language.model.loading import load_model, parse_model, read_model
from pnsde_core.models.events import Event
from pnsde_core.models.sde import SDE
from pnsde_core.plots.views import plot
from pnsde_core.questions.answer import Answer
from pnsde_core.questions.ask import ask
from pnsde_core.series.reader import read_series
from pnsde_core.solvers.brownian import Brownian, sample_brownian
from pnsde_core.solvers.calibrate import calibrate
from pnsde_core.solvers.solution import Solution
from pnsde_core.solvers.solve import reference, solve
from pnsde_core.solvers.solver import Solver
from pnsde_core.solvers.transition import transition, transition_log_density
