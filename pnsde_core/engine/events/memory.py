"""A path remembers its events in variables of its state. Most have an entry for each event."""

import enum

from pnsde_core.engine.state import Kept, Start, Variable
from pnsde_core.models.sde import Functions


class Arming(enum.IntEnum):
    """This says when an event may fire next. It is `ARMED` again once its level is negative."""

    ARMED = 0  # As soon as its level is positive.
    # The reset turned the path round, as a bounce does, but the step had overshot the level.
    RETURNING = 1  # If the path turns outward again before it is back.
    SPENT = 2  # Not while its condition holds, as for `when t > 1`.


def event_variables(model: Functions) -> dict[str, Variable]:
    """Declare the memory of the model's events, which is empty if it has none."""
    if not (count := len(model.events)):
        return {}
    first_time = Variable((count,), Start.INFINITY, Kept.AT_THE_END)
    return {
        "firings": Variable((count,)),
        "before_firing": Variable((count, model.dimension)),  # The state at the latest one.
        "stopped_at": first_time._replace(shape=()),
        "arming": Variable((count,), kept=Kept.NEVER),
        "has_acted": Variable((count,), kept=Kept.NEVER),  # Whether a reset has changed the state.
        # How low the level has been since the event last fired.
        "depth": Variable((count,), Start.INFINITY, Kept.NEVER),
        # How many of the latest firings came before the path had got clear of the level.
        "streak": Variable((count,), kept=Kept.NEVER),
        "countless_from": first_time,  # The firings came too fast to count, as they do at a wall.
        "endless_from": first_time,  # The same, where each changes the path as a bounce does.
        "overran_at": first_time,  # The reset took the path further beyond the level.
        # On equal steps, the chance that the path has crossed a level between their ends.
        "missed": Variable((), kept=Kept.AT_THE_END),
    }
