"""These functions keep a caution's code while a page rewords it, or takes it out of an error."""

from collections.abc import Iterable

from pnsde_core.cautions import Caution, Code

OTHER_ERROR = Code("other-error")


def prefixed(prefix: str, message: str) -> str:
    """Return the message after a prefix. A caution keeps its code."""
    text = f"{prefix} {message}"
    return message.reworded(text) if isinstance(message, Caution) else text


def caution_of(error: ValueError) -> Caution:
    """Return an error's message, with the code that it was raised with, or else `OTHER_ERROR`."""
    codes = (each.code for each in error.args if isinstance(each, Caution))
    return next(codes, OTHER_ERROR).caution(str(error))


def code_names(messages: Iterable[str]) -> list[str]:
    """Return the name of each message's code, leaving out the messages that have none."""
    return [each.code.name for each in messages if isinstance(each, Caution)]
