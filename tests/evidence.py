"""These helpers leave some cases of a test to `make evidence`, and keep the others in `make test`.

Each new set of equations compiles its own programs, which is most of the time that a case takes.
"""

import pytest


def statistical(*values, **options):
    """Return a case for `parametrize` that has the marker `statistical`."""
    return pytest.param(*values, marks=pytest.mark.statistical, **options)


def exhaustive(*values):
    """Return a case for `parametrize` that only `make exhaustive` runs."""
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def statistical_except(cases, *fast):
    """Return the cases of a single argument, with that marker on all but the `fast` ones."""
    assert all(case in cases for case in fast)
    return [case if case in fast else statistical(case) for case in cases]
