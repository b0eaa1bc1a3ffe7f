"""This module recognises what a cell or a column's name looks like.

The patterns for cells expect lower case. They suit both Python's regular expressions and those of
the engine that pandas uses.
"""

import re

import pandas as pd

# A long column is judged on about this many cells. The number is empirical, and trades the time of
# reading against misjudging a column of mixed cells.
SAMPLE_SIZE = 2000

MISSING = {""} | set(
    ". .. ... - -- --- – — ? * na n/a n.a. n.a #n/a #na #nv <na> nan -nan nat null none nil nd "
    "n.d. missing #div/0! #value! #num! #ref!".split()
)
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()

NUMBER = (
    r"[(]?[-+−–]?[$€£¥]? ?[-+−]?[.,]?[0-9]([0-9.,'’]| [0-9]{3})*([ed][-+−]?[0-9]+)? ?[%$€£]?[-)]?"
)
MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?)[.]?"
)
_AFTER_CLOCK = (
    r"( ?(?P<half>[ap])\.?m\.?)?( ?(?P<zone>z|utc|mes?z|msk|[a-z]{2,3}t))?"
    r"( ?(?P<offset>[-+][0-9]{1,2}(:?[0-9]{2})?))?"
)
_SECOND = "(?P<second>[0-9]{2}([.,][0-9]+)?)"
CLOCK = f"(?P<hour>[0-9]{{1,2}}):(?P<minute>[0-9]{{2}})(:{_SECOND})?{_AFTER_CLOCK}"
DOTTED_CLOCK = r"([01]?[0-9]|2[0-4])\.[0-5][0-9]\.[0-5][0-9]([.,][0-9]+)?"
ELAPSED = (
    r"((?P<days>-?[0-9]{1,6}) days?,? [+]?|(?P<minus>-))?(?P<first>[0-9]{1,7}):"
    r"((?P<middle>[0-9]{2}):)?(?P<last>[0-9]{2}([.,][0-9]+)?)"
)
WEEK = "[0-9]{4}[- ]?w[0-9]{1,2}(-[1-7])?"
# A season is a year and the next, as in 2001/02.
SEASON = "[0-9]{4}[-/–]([0-9]{2}){1,2}"
_DAY, _YEAR, _BREAK = "[0-9]{1,2}(st|nd|rd|th)?", "([0-9]{4}|[0-9]{2})", "[-/., ]{0,2}"
DATE = "((mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? )?({})".format(
    "|".join(
        [
            *(f"[0-9]{{1,4}}{mark}[0-9]{{1,2}}{mark}[0-9]{{1,4}}" for mark in ("-", "/", r"\. ?")),
            "[0-9]{4}([-/m]|-m)[0-9]{1,2}",
            "[0-9]{1,2}[-/][0-9]{4}",
            "[0-9]{4}[- :]?q[1-4]",
            "q[1-4][- /]?[0-9]{4}",
            f"({_DAY}{_BREAK})?{MONTH}{_BREAK}{_YEAR}",
            f"{MONTH}{_BREAK}{_DAY}[-/., ]{{1,2}}{_YEAR}",
            f"[0-9]{{4}}{_BREAK}{MONTH}({_BREAK}{_DAY})?",
        ]
    )
)
_CLOCK_AFTER_DATE = CLOCK.replace("):(?P<minute>", ")[:.](?P<minute>").replace("(:(", "([:.](")
# A moment is a date, with or without a time of day.
MOMENT = f"(?P<date>{DATE})((t|,? |_){_CLOCK_AFTER_DATE})?"


def unnamed(pattern: str) -> str:
    """Return the pattern without its groups' names, so that it can be combined with others."""
    return re.sub(r"\?P<\w+>", "", pattern)


VALUE = unnamed(f"({NUMBER}|{MOMENT}|{CLOCK}|{ELAPSED}|{WEEK}|{SEASON}|{MONTH}|q[1-4])")


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a date, a time or a part of a date."""
    return bool(re.fullmatch(VALUE, cell.lower()))


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Return whether each cell that is not empty matches the pattern."""
    return cells[cells != ""].str.fullmatch(unnamed(pattern)).astype(bool)


def mostly(cells: pd.Series, pattern: str) -> bool:
    """Return whether more than half of a sample of the cells that are not empty match."""
    return bool(matches(cells.iloc[:: 1 + len(cells) // SAMPLE_SIZE], pattern).mean() > 0.5)


def always(cells: pd.Series, pattern: str) -> bool:
    """Return whether all cells that are not empty match, and there are some."""
    return mostly(cells, pattern) and bool(matches(cells, pattern).all())


def names_time(name: str) -> bool:
    """Return whether this is a usual name for the time, with or without a unit.

    A capital T is not, as it is more often a temperature.
    """
    words = (
        "(?i:timestamp|date[ _/]?time|datum|zeit|temps|position_t|x_value|elapsed([ _]?time)?"
        "|(time|date|year|month|week|day|hour|minute|second)s?)"
    )
    unit = (
        r" ?[(\[,/].*|[ _.](?i:in )?(?i:m?s|sec|min|hr?|d|yr|utc|(second|minute|hour|day|year)s?)"
    )
    return bool(re.fullmatch(f"(t|{words})({unit})?", name))


def names_counter(name: str) -> bool:
    """Return whether this is a usual name for the numbers of the rows."""
    counter = r"#|frame|index|idx|row( ?names| ?number)?|record|no[.]?|nr|obs|sample|unnamed: 0"
    return bool(re.fullmatch(counter, name, re.IGNORECASE))


def names_series(name: str) -> bool:
    """Return whether this is a usual name for a column that tells several series apart."""
    kinds = (
        "subj(ect)?|patient|participant|individual|animal|mouse|rat|series|track|particle|cell|"
        "trajectory|path|run|trial|rep(licate)?|group|batch|well|site|station|country|ticker|symbol"
    )
    return bool(re.fullmatch(f"(?i)({kinds})([ _.]?(id|no|number|name))?|(.*[ _.])?id", name))
