"""This module typesets the filter's symbols so that none can be taken for a name of the model."""

import re

from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.text.spelling import as_spoken

_LETTERS = {name: rf"\mathbf{{{name}}}" for name in "ABCFHIJKLPQRSYcmy"}
_LETTERS |= {name: rf"\mathsf{{{name}}}" for name in "hu"}
_LETTERS |= {name: f"\\{name}" for name in ("beta", "eta", "theta")}


class Symbols:
    """This is a function that typesets the filter's symbols in a text, beside one model."""

    def __init__(self, model: TypedModel) -> None:
        self._taken = {as_spoken(name) for name in model.reading.declared.names}

    def __call__(self, text: str) -> str:
        """Typeset each @name. One that the model uses too is marked as the filter's."""
        return re.sub("@(beta|theta|eta|[A-Za-z])", lambda found: self._symbol(found[1]), text)

    def _symbol(self, name: str) -> str:
        mark = r"_{\mathrm{KF}}" if name in self._taken else ""
        return f"{{{_LETTERS[name]}{mark}}}"
