"""These settings choose the question that is asked of a model, and how well it is answered."""

import dataclasses

from pages.state.settings.fields import NAME, NUMBER, Codec, list_of, number, setting

MAX_QUESTION = 1000  # In characters, so that a link stays short enough for any browser.


def _read_question(text: str) -> str:
    if len(text) > MAX_QUESTION:
        raise ValueError(f"it is longer than {MAX_QUESTION:,} characters")
    return text


@dataclasses.dataclass(frozen=True)
class QuestionSettings:
    """The question settings are those of the page Ask."""

    # It is kept as it was typed, so that the page can mark a mistake in it.
    question: str = setting("", Codec(_read_question), per_model=True)
    within: float | None = setting(None, number(1e-100, 1e100), per_model=True)  # The accuracy.
    # The parameter across which the answer is drawn, and its lowest and highest value.
    across: str = setting("", NAME, per_model=True)
    between: tuple[float, ...] = setting((), list_of(NUMBER, 2, distinct=False), per_model=True)
