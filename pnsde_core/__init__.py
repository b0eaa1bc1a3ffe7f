"""Probabilistic solvers for stochastic differential equations."""

# ruff: noqa: F405

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from pnsde_core import interrupts

# Python runs this file before the command's own code, and JAX takes a second to load.
if sys.argv and Path(sys.argv[0]).name in ("pnsde", "pnsde.exe"):
    interrupts.end_at_once()

import jax

__all__ = [
    "SDE",
    "Answer",
    "Brownian",
    "DivergenceError",
    "DivergenceWarning",
    "Event",
    "Finding",
    "Fit",
    "ModelError",
    "Report",
    "Solution",
    "Solver",
    "Study",
    "ask",
    "calibrate",
    "check",
    "convergence",
    "coverage",
    "fit",
    "load_model",
    "log_likelihood",
    "parse_model",
    "plot",
    "read_model",
    "read_series",
    "reference",
    "sample_brownian",
    "solve",
    "transition",
    "transition_log_density",
    "z_ratio",
    "z_scores",
]

# Globally, as the context manager holds for one thread only and the solvers use several.
jax.config.update("jax_enable_x64", True)

if TYPE_CHECKING:
    from pnsde_core.exports import *  # noqa: F403
else:
    # On first use, so that the command can start its server while the library still loads.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'pnsde_core' has no attribute {name!r}")
        return getattr(importlib.import_module("pnsde_core.exports"), name)

    def __dir__() -> list[str]:
        return __all__
