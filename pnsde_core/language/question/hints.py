"""This module words the errors for what people type in a question, but the language lacks."""

import difflib
import re

from pnsde_core.language import unsupported
from pnsde_core.language.algebra.expressions import CONSTANTS, FUNCTIONS
from pnsde_core.language.question.names import Names
from pnsde_core.language.question.statistics import PATH_FUNCTIONS
from pnsde_core.language.text import spelling

_NAMES_SHOWN = 12
_LONGEST_NAME = 80  # A hint looks at no more of a name, so that a huge one costs little.

# In each hint, {x} stands for the model's first coordinate.
ONE_FORMULA = "A question is one formula. Join two conditions with “and”, or ask them one by one."
INTEGRAL = "Write an integral over the time span as integral({x}^2), with no limits and no dt."
_PROBABILITY = "Write just the condition, as in {x} > 1. Its mean over paths is its probability."
_MEAN = (
    "Write just the formula, as in {x}^2: the answer is always its mean over paths. For an average "
    "over time, write mean({x}^2)."
)
_VARIANCE = (
    "It is a number that one path gives, and a variance needs all the paths. Ask {x} for its "
    "mean m, and then ({x} - m)^2 with that number."
)
_QUANTILE = (
    "It is a number that one path gives, and a quantile needs all the paths. Ask {x} and read "
    "its distribution, or ask {x} < 1 for the share of paths below 1."
)
_GIVEN = (
    "Write abs({x}) for an absolute value, or the word “or” between two conditions. For A given B, "
    "ask “A and B”, and divide by the answer to B."
)
_NEVER = "There is no infinity here. For whether a level is reached in the span, ask max({x}) > 1."

BY_CHARACTER = {
    **dict.fromkeys([";", "\n"], ONE_FORMULA),
    "∫": INTEGRAL,
    **dict.fromkeys("⟨⟩", _MEAN),
    "|": _GIVEN,
    "&": "Write “and” between two conditions, as in {x} > 0 and {x} < 1.",
    **dict.fromkeys("!~", "Write “not” before a condition, as in not {x} > 1."),
    "?": "Write the question as a formula, such as max({x}) > 1, with no question mark.",
    ":": "A question is a formula, such as max({x}) > 1. A when line belongs in the model.",
    "∈": "Write a range as a chain, as in 0 < {x} < 1.",
    "∞": _NEVER,
    "%": "Write a percentage as a decimal.",
    **dict.fromkeys(
        ["..", "...", "…"], "A question covers the model's whole time span. Change the span there."
    ),
}

# These stand before a bracket. They are matched in lower case.
BY_CALL = {
    **dict.fromkeys("p pr prob probability chance".split(), _PROBABILITY),
    **dict.fromkeys("e ev expect expectation expected avg average".split(), _MEAN),
    **dict.fromkeys("var variance std sd stdev stddev cov corr".split(), _VARIANCE),
    **dict.fromkeys("median quantile percentile".split(), _QUANTILE),
    **dict.fromkeys("sup maximum peak ever any".split(), "Write max, as in max({x}) > 1."),
    **dict.fromkeys("inf minimum always all".split(), "Write min, as in min({x}) > 0."),
    **dict.fromkeys("int integrate sum".split(), INTEGRAL),
    **dict.fromkeys("when first hit fpt".split(), "Write time({x} > 1) for when that first holds."),
    **dict.fromkeys("final last end".split(), "Write just {x} for its value at the end."),
    **dict.fromkeys(
        "if where indicator heaviside".split(),
        "A comparison in brackets is 1 or 0, so multiply by it, as in {x} ({x} > 0).",
    ),
}

# The refusals of a model's text whose remedy is another in a question.
BY_REFUSAL = {
    unsupported.INTEGRAL: INTEGRAL,
    unsupported.AVERAGE: _MEAN,
    unsupported.CONDITION: "Compare with <, >, <= or >=, as in {x} > 1.",
}

USAGE = {
    "max": "max({x}) is the largest value along the path, and max({x}, 0) the larger of two",
    "min": "min({x}) is the least value along the path, and min({x}, 0) the smaller of two",
    "mean": "mean({x}) is the average of a formula over time",
    "integral": "integral({x}^2) is the integral of a formula over the time span",
    "time": "time({x} > 1) is when a condition first holds, and t is when the path ends",
    "count": "count({x} > 1) is how often the model's event with that condition fires",
}


def worded(hint: str, names: Names) -> str:
    """Return a hint with the model's first coordinate in its examples."""
    return hint.format(x=names.coordinates[0])


def for_unknown(name: str, names: Names, is_time_of: str | None) -> str:
    """Return the reason of the error for an unknown name. It may stand as the T of x(T)."""
    name, model = spelling.without_time(name)[:_LONGEST_NAME], names.model
    declared = [*names.scope.declared.equations, *names.scope.declared.definitions_and_functions]
    timed = re.fullmatch(r"(.+?)_?(T|end|final|max|min)", name)
    if is_time_of or (timed and timed[1] in names.coordinates and timed[2] not in USAGE):
        x = is_time_of or name[: len(timed[1]) if timed else 0]
        hint = (
            f"Write just {x} for its value at the end, or give the time, as in {x}({model.t1:g})."
        )
    elif timed and timed[1] in names.coordinates:
        hint = f"Did you mean {timed[2]}({timed[1]})?"
    elif any(name == event.name for event in model.events):
        hint = worded("Write that event's level as a comparison, as in count({x} > 1).", names)
    elif name in ("T", "end", "t1", "t_end"):
        hint = f"Write t for the time at which the path ends. The span ends at {model.t1:g}."
    elif (start := re.fullmatch(r"(.+?)_?0", name)) and start[1] in names.coordinates:
        hint = f"Write {start[1]}({model.t0:g}) for the start."
    elif name.lower() in ("inf", "infinity"):
        hint = worded(_NEVER, names)
    elif (head := name.partition("_")[0]) in USAGE:
        hint = f"{worded(USAGE[head], names)}."
    elif name.lower() in BY_CALL and len(name) > 1:
        hint = worded(BY_CALL[name.lower()], names)
    else:
        known = [*declared, *PATH_FUNCTIONS, *FUNCTIONS, *CONSTANTS, "t"]
        close = [each for each in known if each.lower() == name.lower()]
        close += difflib.get_close_matches(name, known, 1, 0.7)
        shown = ", ".join(declared[:_NAMES_SHOWN]) + (", …" if declared[_NAMES_SHOWN:] else "")
        hint = f"The model's names are {shown}. Use one of those, or a number."
        if close:
            hint = f"Did you mean {close[0]}? {hint}"
    return f"Unknown name {name}. {hint}"
