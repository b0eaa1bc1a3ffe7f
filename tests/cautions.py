"""These helpers assert on the codes of cautions, which outlast their wording."""

import contextlib
import warnings


def codes_of(cautions):
    return {caution.code for caution in cautions if caution}


@contextlib.contextmanager
def warned(category=Warning):
    """Collect the cautions that are issued as warnings, in a dict from each code to its text.

    The dict is filled when the block ends. A warning with no code, or of another category, is
    issued again.
    """
    cautions = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield cautions
    for each in caught:
        caution = each.message.args[0]
        if hasattr(caution, "code") and issubclass(each.category, category):
            cautions[caution.code] = caution
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@contextlib.contextmanager
def warns(*codes, category=RuntimeWarning):
    """Require warnings with exactly these codes."""
    with warned(category) as cautions:
        yield cautions
    assert set(cautions) == set(codes), cautions


@contextlib.contextmanager
def may_warn(*codes):
    """Allow warnings with these codes, and no others. It can also decorate a test."""
    with warned() as cautions:
        yield cautions
    assert set(cautions) <= set(codes), cautions
