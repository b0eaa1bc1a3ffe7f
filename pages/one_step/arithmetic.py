"""This module typesets numbers, sums and matrices with enough digits to redo them by hand."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pages.widgets.text import latex_number

DIGITS = 4
_MOST_DIGITS = 10  # A sum that cancels further is mostly rounding.


def sum_of(*terms: float | Sequence[float]) -> str:
    """Write a sum and its value. A term may be a sequence of factors.

    Where the terms cancel, they get as many more digits as the value loses.
    """
    factors = [np.atleast_1d(term).tolist() for term in terms]
    products = list(map(math.prod, factors))
    total, largest = math.fsum(products), max(map(abs, products))
    lost = round(math.log10(largest / abs(total))) if total and math.isfinite(total) else 0
    digits = min(DIGITS + max(lost, 0), _MOST_DIGITS)
    first, *rest = (_term(term, digits) for term in factors)
    return f"{' '.join([first.removeprefix('+ '), *rest])} = {{{latex_number(total)}}}"


def matrix(values: ArrayLike) -> str:
    """Write a matrix, or a vector as a column. A matrix of zeros is written as 0."""
    values = np.asarray(values, float)
    if values.ndim == 2 and not values.any():
        return "0"
    rows = (" & ".join(map(latex_number, row)) for row in values.reshape(len(values), -1))
    return stacked(*rows)


def stacked(*rows: str) -> str:
    return r"\begin{pmatrix} " + r" \\ ".join(rows) + r" \end{pmatrix}"


def side_by_side(*formulas: str) -> str:
    """Join formulas into a line that breaks between them, and inside only the long ones."""
    whole = (f"{{{each}}}" if each.count(" = ") == 1 else each for each in formulas)
    return r", \quad\allowbreak ".join(whole)


def _term(factors: list[float], digits: int) -> str:
    """Write a product after its first factor's sign. Braces keep it on one line."""
    first, *rest = factors
    written = [latex_number(abs(first), digits)]
    written += [f"({latex_number(f, digits)})" if f < 0 else latex_number(f, digits) for f in rest]
    return ("- {" if first < 0 else "+ {") + r" \cdot ".join(written) + "}"
