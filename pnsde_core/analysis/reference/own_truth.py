"""SHIM: use pnsde_core.analysis.reference.truth_for(Request.of(...))."""

from typing import Any

from pnsde_core.analysis.reference import Request, Truth, truth_for


def truth_of(*arguments: Any) -> Truth:
    return truth_for(Request.of(*arguments))
