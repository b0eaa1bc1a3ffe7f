"""What a cell looks like. The patterns suit both Python's engine and the one that pandas uses."""

import re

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
CLOCK = (
    r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(:(?P<second>[0-9]{2}([.,][0-9]+)?))?"
    r"( ?(?P<half>[ap])\.?m\.?)?( ?(z|utc|gmt))?( ?(?P<offset>[-+][0-9]{2}(:?[0-9]{2})?))?"
)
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
MOMENT = f"(?P<date>{DATE})((t|,? |_){CLOCK})?"


def unnamed(pattern: str) -> str:
    return re.sub(r"\?P<\w+>", "", pattern)


VALUE = unnamed(f"({NUMBER}|{MOMENT}|{CLOCK}|{MONTH}|q[1-4])")


def is_value(cell: str) -> bool:
    """Whether this is a number, a date or a part of one."""
    return bool(re.fullmatch(VALUE, cell.lower()))


def names_time(name: str) -> bool:
    """With a unit or without. A capital T is more often a temperature."""
    words = (
        "(?i:timestamp|date[ _/]?time|datum|zeit|temps|position_t|elapsed([ _]?time)?"
        "|(time|date|year|month|week|day|hour|minute|second)s?)"
    )
    unit = (
        r" ?[(\[,/].*|[ _.](?i:in )?(?i:m?s|sec|min|hr?|d|yr|utc|(second|minute|hour|day|year)s?)"
    )
    return bool(re.fullmatch(f"(t|{words})({unit})?", name))


def names_counter(name: str) -> bool:
    """Whether this is a usual name for the numbers of the rows."""
    counter = r"#|frame|index|idx|row( ?names| ?number)?|record|no[.]?|nr|obs|sample|unnamed: 0"
    return bool(re.fullmatch(counter, name, re.IGNORECASE))
