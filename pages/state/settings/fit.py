"""These settings choose the data, and how a model is fitted to them."""

import dataclasses
from collections.abc import Iterable

from pages.state.settings.fields import NAME, list_of, number, one_of, setting
from pnsde_core.language.limits import MAX_CHARACTERS, MAX_COORDINATES

SOURCES = {
    "": "Simulated",
    "federal-funds": "Federal funds rate",
    "lynx-hare": "Lynx and hare",
    "cultures": "Six cultures",
    "upload": "Upload",
    "paste": "Paste",
}
NOISES = {"": "None", "given": "Given", "fit": "Fitted"}
STARTS = {"": "The first row", "model": "The model's"}
DENSITIES = {
    "": "Moment equations",
    "marginalised": "The paper's marginalised filter",
    "euler-maruyama": "Euler–Maruyama",
}
SUBSTEPS = (0, *(2**k for k in range(7)))  # At 0 the fit chooses.


@dataclasses.dataclass(frozen=True)
class FitSettings:
    """The fit settings are those of the page Your data.

    A user's data and the names of their columns are no setting, so that no link carries them.
    """

    data: str = setting("", one_of(SOURCES))
    gap: float | None = setting(None, number(1e-100, 1e100))  # The time between simulated rows.
    # The parameters that are not fitted, and the coordinates whose start is.
    fixed: tuple[str, ...] = setting((), list_of(NAME, MAX_CHARACTERS), per_model=True)
    starts: tuple[str, ...] = setting((), list_of(NAME, MAX_COORDINATES), per_model=True)
    start: str = setting("", one_of(STARTS))
    noise: str = setting("", one_of(NOISES))  # The noise of the measurements.
    density: str = setting("", one_of(DENSITIES))
    substeps: int = setting(0, one_of(SUBSTEPS))

    @property
    def has_users_data(self) -> bool:
        """Return whether the data come from the user, and not from an example or a simulation."""
        return self.data in ("upload", "paste")

    def free_among(self, parameters: Iterable[str]) -> list[str]:
        """Return those of a model's parameters that are to be fitted."""
        return [name for name in parameters if name not in self.fixed]
