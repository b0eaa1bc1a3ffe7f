"""This module defines an event, which stops or resets a path where it passes a level."""

import dataclasses
import reprlib
from collections.abc import Callable, Iterable
from typing import Any


@dataclasses.dataclass(frozen=True)
class Event:
    """An `Event` stops a path, or resets its state, where a level turns positive.

        spike = Event(lambda x, t: x[0] - 1, lambda x, t: x.at[0].set(0), name="spike")

    Both functions are written in `jax.numpy` for one path. If the model has `params`, they take
    them as a last argument. A typed model has a line such as `when v > 1: v = 0` for each event.

    Attributes:
        level: The function `level(x, t)`, which returns one number. It is a signed distance such as
            `x[0] - 1`, and not a comparison: its slope tells the solver how near a crossing is.
        reset: The function `reset(x, t)`, which returns the whole new state, of shape (d,). With
            None the path stops, and keeps its last state.
        name: What tables and warnings call it. By default that is "event 0", "event 1" and so on.
    """

    level: Callable[..., Any]
    reset: Callable[..., Any] | None = None
    name: str = dataclasses.field(default="", compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.level):
            raise ValueError(
                "An event's level must be a function, such as lambda x, t: x[0] - 1; got "
                f"{reprlib.repr(self.level)}."
            )
        if not (self.reset is None or callable(self.reset)):
            raise ValueError(
                "An event's reset must be a function that returns the new state, or None to stop "
                f"the path; got {reprlib.repr(self.reset)}."
            )


class InclusiveEvent(Event):
    """An inclusive event also fires if its level is exactly 0, as `when n >= 3` must."""


def checked_events(events: Event | Iterable[Event]) -> tuple[Event, ...]:
    """Return the events as a tuple in which each has a name of its own, or raise `ValueError`."""
    given = tuple(events) if isinstance(events, Iterable) else (events,)
    if not all(isinstance(event, Event) for event in given):
        raise ValueError(
            f"events must be a list of Event(level, reset); got {reprlib.repr(events)}. Lines such "
            "as 'when x > 1: stop' go in the text for parse_model."
        )
    named: dict[str, Event] = {}
    for number, event in enumerate(given):
        name = str(event.name) or f"event {number}"
        name = f"{name} (event {number})" if name in named else name
        named[name] = dataclasses.replace(event, name=name)
    return tuple(named.values())
