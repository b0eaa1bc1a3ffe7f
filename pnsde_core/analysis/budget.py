"""SHIM: use pnsde_core.analysis.variance_sources.variance_by_source."""

from pnsde_core.analysis.variance_sources import variance_by_source

error_budget = variance_by_source
