"""A caution is the text of a warning, together with a code that says which warning it is.

People read the text. Tests and pages read the code, so the text can be reworded freely. Each code
is defined once, in the module that words its caution:

    HIDDEN_PULSE = Code("hidden-pulse")
    caution = HIDDEN_PULSE.caution(f"A step hides a pulse at t = {t:g}. Take more steps.")

The text must suit a page. Advice that names an argument goes into `in_python`, which only the
library's warnings and errors add.
"""

import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple


class Code(NamedTuple):
    """A code names one kind of caution."""

    name: str

    def caution(self, text: str, *, in_python: str = "", step: float = math.inf) -> "Caution":
        """Return a caution of this kind."""
        return Caution(text, self, in_python, step)


class Caution(str):
    """A caution is a string that knows its code. Formatting it gives a plain string."""

    code: Code
    in_python: str  # A sentence of advice that only a program can follow.
    step: float  # The text advises steps below this. A page's button must keep to it.

    def __new__(
        cls, text: str, code: Code, in_python: str = "", step: float = math.inf
    ) -> "Caution":
        caution = super().__new__(cls, text)
        caution.code, caution.in_python, caution.step = code, in_python, step
        return caution

    def __reduce__(self) -> tuple[type["Caution"], tuple[str, Code, str, float]]:
        return Caution, (str(self), self.code, self.in_python, self.step)

    def reworded(self, text: str) -> "Caution":
        """Return the same caution with another text."""
        return Caution(text, self.code, self.in_python, self.step)

    def about(self, who: str) -> "Caution":
        """Return the same caution, saying first whose run it concerns."""
        return self.reworded(f"In {who}: {self}")


def for_python(message: str) -> str:
    """Return a message as a program's author is to read it, with any advice on arguments."""
    if isinstance(message, Caution) and message.in_python:
        return message.code.caution(f"{message} {message.in_python}", step=message.step)
    return message


def advised_step(messages: Iterable[str]) -> float:
    """Return the shortest step that any of the messages advises, or infinity if none does."""
    return min((each.step for each in messages if isinstance(each, Caution)), default=math.inf)


def warn(
    cautions: Iterable[str | None],
    category: type[Warning] = RuntimeWarning,
    *,
    stacklevel: int = 2,
) -> None:
    """Issue a Python warning for each caution. The warning's `args[0]` is the caution.

    `stacklevel` counts from the function that calls this one, as it does for `warnings.warn`.
    """
    for caution in filter(None, cautions):
        warnings.warn(category(for_python(caution)), stacklevel=stacklevel + 1)
