"""Assert on the codes of cautions, which outlast their wording."""

import contextlib
import warnings


def codes_of(cautions):
    return {caution.code for caution in cautions if caution}


@contextlib.contextmanager
def warned():
    """Collect the cautions that are issued as warnings, in a dict from each code to its text."""
    cautions = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield cautions
    for each in caught:
        caution = each.message.args[0]
        if hasattr(caution, "code"):
            cautions[caution.code] = caution
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@contextlib.contextmanager
def warns(*codes):
    """Require warnings with exactly these codes."""
    with warned() as cautions:
        yield cautions
    assert set(cautions) == set(codes), cautions
