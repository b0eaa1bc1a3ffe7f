"""This module names the fault in a lesson's line that nearly asks for a slider.

Such a line could also be prose, or be meant as it is read. So its lesson still opens, with a
warning.
"""

import itertools
import re
from collections.abc import Iterable, Sequence

from pages.state import links
from pages.state.sliders import LINE, Experiment
from pnsde_core.cautions import Caution, Code
from pnsde_core.language.text.spelling import as_spoken

SLIDER_SLIP = Code("slider-slip")

_LONGEST_LINE = 400  # A slider's 41 values fit in this many characters.
_MARKUP = re.compile(r"^(?:[-+*>#]+ +|[0-9]+[.)] +)+|[*`$]|(?<!\w)_+|_+(?!\w)")
_NEARLY = re.compile(r"(?i:sliders?)\b\W*(?P<key>[^\W\d][\w.]*)(?P<rest>.*)")
_NUMBER = r"[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"
# Any other word makes a line a sentence.
_BETWEEN_VALUES = set(
    "from to and or in between over by of with step steps values range linspace log scale".split()
)
_BRACKET = r"[][(){}]"
_REMARK = re.compile(r"(?<=[\w.]) +(?:\([^\W\d].*\)\.?|[#%].*)$")

_DECIMAL_COMMA = (
    "A comma separates two values, and cannot be a decimal comma. Write decimals with a point, and "
    "a space after each comma, as in 0.5, 1.5."
)
_TWO_POINTS = "A range is its two ends with two points between them, as in 0.25 .. 2."
_NO_BRACKETS = "The values take no brackets."
_COMMA_AS_POINT = r"""(?x)
    ^(?!.*[0-9]\.[0-9])                    # No value has a decimal point,
    (?=.*(?:[;:]|\.\.|[0-9]\ +[^,]))       # something else separates the values,
    .*[0-9],[0-9]                          # and a comma stands between two digits.
"""
_OTHER_RANGE = (
    r"\.\.\.|…|[0-9] *(?:[:–—→]|->?) *[0-9]|\b(?:from|to|between|by|step|range|linspace)\b"
)
_OTHER_SEPARATOR = r"[\w.](?: *[;/|] *| +)[-\w]"
# The first pattern that is found in a line's values gives their fault.
_FAULTS = [
    (_COMMA_AS_POINT, _DECIMAL_COMMA),
    (_OTHER_RANGE, _TWO_POINTS),
    (_BRACKET, _NO_BRACKETS),
    (r", *$", "A value is missing after the last comma."),
    (_OTHER_SEPARATOR, "Only commas separate the values."),
]
_FORMS = (
    "Write “Slider: name = 0.25, 0.5, 1”, “Slider: name = 0.25 .. 2” or “Slider: experiments”. If "
    "the line is meant as text, begin it with another word."
)


def caution(slider: re.Match[str] | None, prose: Iterable[str]) -> Caution | None:
    """Return the warning for a lesson's slider line or, if it has none, for a line of its prose."""
    if slider:
        if fault := misreading(slider):
            return SLIDER_SLIP.caution(f"“{slider[0][:_LONGEST_LINE]}” may be misread. {fault}")
        return None
    for line in prose:
        if len(line) <= _LONGEST_LINE and (fault := _why_no_slider(line)):
            return SLIDER_SLIP.caution(f"“{line}” is shown as text, and makes no slider. {fault}")
    return None


def idle_setting(slider: re.Match[str], panels: Sequence[Experiment]) -> Caution | None:
    """Return a warning if the slider moves a prior that no panel has, for the model's θ or η."""
    key, settings = slider["key"], [panel.settings for panel in panels]
    if key not in ("theta", "eta", "order", "prior") or any(
        each.method.is_filter for each in settings
    ):
        return None
    names = settings[0].choice.as_written.params
    if not (meant := next((name for name in names if as_spoken(name) == key), None)):
        return None
    return SLIDER_SLIP.caution(
        f"“Slider: {key}” moves a filter's prior, and this solver has none. For the model's "
        f"parameter, write p.{meant}."
    )


def misreading(line: re.Match[str]) -> str | None:
    """Return the fault of a match of `LINE` whose values are likely not those that were meant."""
    if re.search(r"\.\.\.|…", line[0]):  # 1...5 would end at 0.5.
        return _TWO_POINTS
    if re.search(_BRACKET, line[0]):
        return _NO_BRACKETS
    listed = line["list"] or ""
    if ".." in listed:  # As in 0,5..2.
        return _DECIMAL_COMMA if re.search("[0-9],[0-9]", listed) else _TWO_POINTS
    if not re.fullmatch(r"[-+0-9, ]*", listed) or not re.search("[0-9],[0-9]", listed):
        return None
    if not _takes_decimals(line["key"]):
        return None
    values = re.findall("-?[0-9]+", listed)
    rises = {float(b) - float(a) for a, b in itertools.pairwise(values)}
    # 1,2,4 is a list. But 0,5,1,5 is out of order, 0,05 has a needless 0, and 1,5, 7 a space.
    is_in_order = min(rises) > 0 or max(rises) < 0
    return None if is_in_order and not re.search(" |,0[0-9]", listed) else _DECIMAL_COMMA


def _takes_decimals(key: str) -> bool:
    return key.startswith("p.") or not links.from_query({key: "0.05"}).ignored


def _why_no_slider(line: str) -> str | None:
    """Return why a line is no slider, or None if it does not look like one."""
    if LINE.fullmatch(line):
        return "It belongs under “## Experiment”, below the links of its panels."
    bare = _MARKUP.sub("", line)
    if LINE.fullmatch(bare):
        return "It must stand on a line of its own, with no bullet, emphasis or other marks."
    if not (found := _NEARLY.fullmatch(_REMARK.sub("", bare))):
        return None
    key, rest = found["key"], found["rest"].strip()
    if re.fullmatch(r"(?i:experiments?)\.?", key + rest):
        return "Write exactly “Slider: experiments”."
    if not _are_values(key, rest):
        return None
    faults = [] if re.match("(?i:slider):", bare) else ["It must begin with “Slider:”."]
    if not rest.startswith("="):
        faults.append(f"An = must follow {key}.")
    values = rest.lstrip(":= ")
    faults += [fault for pattern, fault in _FAULTS if re.search(pattern, values)][:1]
    if _REMARK.search(bare):
        faults.append("Nothing may follow the values.")
    if re.fullmatch(r"-?\w+(\.\w+)?\.?", values):
        faults.append("It needs at least two values.")
    return " ".join([*faults, _FORMS])


def _are_values(key: str, text: str) -> bool:
    """Return whether a text holds values for this key, and no words of a sentence."""
    words = set(re.findall(r"[^\W\d][\w-]*", re.sub(rf"(?<!\w){_NUMBER}", "", text)))
    choices = words - _BETWEEN_VALUES
    if any(links.from_query({key: word}).ignored for word in choices):
        return False
    return bool(choices or re.search("[0-9]", text))
