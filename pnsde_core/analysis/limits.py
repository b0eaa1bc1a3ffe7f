"""SHIM: use pnsde_core.analysis.cost."""

from pnsde_core.analysis.cost import is_quick_to_compile, require_compilable  # noqa: F401
