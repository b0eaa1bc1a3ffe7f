"""A caution that a tolerance is out of reach has one code, and gives its causes only in words.

Those words are matched here alone. Some test requires each cause, so a rewording fails that test,
and cannot quietly satisfy another that rules the cause out.
"""

_WORDS = {
    "boundary": "boundary",
    "budget": "more steps than the budget allows",
    "chaos": "chaos",
    "commutation": "do not commute",
    "rounding": "limits of floating point",
    "thin feature": "a thin feature of the model",
}


def causes_in(caution):
    """Return the names of the causes that a caution gives."""
    return {cause for cause, words in _WORDS.items() if words in caution}
