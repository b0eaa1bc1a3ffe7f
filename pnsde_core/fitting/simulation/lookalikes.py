"""SHIM: use pnsde_core.fitting.simulation.sample_paths."""

from pnsde_core.fitting.simulation import sample_paths

Lookalikes = sample_paths.SamplePaths  # SHIM: use sample_paths.SamplePaths
lookalikes = sample_paths.sample_paths  # SHIM: use sample_paths.sample_paths
