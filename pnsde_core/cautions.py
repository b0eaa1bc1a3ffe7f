"""A caution is the text of a warning, together with a code that says which warning it is.

People read the text. Tests and pages read the code, so the text can be reworded freely. Each code
is defined once, in the module that words its caution:

    HIDDEN_PULSE = Code("hidden-pulse")
    caution = HIDDEN_PULSE.caution(f"A step hides a pulse at t = {t:g}. Take more steps.")
"""

import warnings
from collections.abc import Iterable
from typing import NamedTuple


class Code(NamedTuple):
    """A code names one kind of caution."""

    name: str

    def caution(self, text: str) -> "Caution":
        """Return a caution of this kind."""
        return Caution(text, self)


class Caution(str):
    """A caution is a string that knows its code. Formatting it gives a plain string."""

    code: Code

    def __new__(cls, text: str, code: Code) -> "Caution":
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[type["Caution"], tuple[str, Code]]:
        return Caution, (str(self), self.code)

    def about(self, who: str) -> "Caution":
        """Return the same caution, saying first whose run it concerns."""
        return Caution(f"In {who}: {self}", self.code)


def warn(
    cautions: Iterable[Caution | None],
    category: type[Warning] = RuntimeWarning,
    *,
    stacklevel: int = 2,
) -> None:
    """Issue a Python warning for each caution. The warning's `args[0]` is the caution.

    `stacklevel` counts from the function that calls this one, as it does for `warnings.warn`.
    """
    for caution in filter(None, cautions):
        warnings.warn(category(caution), stacklevel=stacklevel + 1)
