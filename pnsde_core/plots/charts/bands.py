"""These functions draw a path's mean and band: at its steps, and as a curve between them."""

import numpy as np

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.analysis.full_path import Curve
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.style import Style

AT_THE_STEPS = "95% band at the steps"
BETWEEN_THE_STEPS = "95% band between steps (ours)"

# Empirical: up to this many points each get a marker and a bar. Those show where the steps are,
# until they merge and hide the line.
MOST_MARKERS = 65
# Empirical: the errors at up to this many points are not joined, as the eye would read the lines
# between them. More are easier to follow as one curve.
_MOST_UNJOINED = 17


def draw_band(
    panel: Panel, steps: Curve, curve: Curve | None, i: int, style: Style, name: str = AT_THE_STEPS
) -> None:
    """Draw the band of coordinate i. The solver's own has a bar at each step, if those are few.

    Joining so few by straight lines would claim a band between them, which the solver has not.
    """
    if np.isnan(steps.std).all():  # A classical scheme has no band.
        return
    if curve:
        mean, half_width = curve.mean[:, i], Z_95 * curve.std[:, i]
        panel.band(BETWEEN_THE_STEPS, curve.t, mean - half_width, mean + half_width, style)
    mean, half_width = steps.mean[:, i], Z_95 * steps.std[:, i]
    if len(steps.t) <= MOST_MARKERS:
        panel.intervals(name, steps.t, mean - half_width, mean + half_width, style)
    else:
        panel.band(name, steps.t, mean - half_width, mean + half_width, style)


def draw_mean(
    panel: Panel, steps: Curve, curve: Curve | None, i: int, style: Style, name: str
) -> None:
    """Draw the mean of coordinate i, with a marker at each step if those are few."""
    along = curve or steps
    has_markers = len(steps.t) <= MOST_MARKERS
    panel.line(name, along.t, along.mean[:, i], style, markers=has_markers and not curve)
    if has_markers and curve:
        panel.markers(name, steps.t, steps.mean[:, i], style)


def along_the_curve(draws: np.ndarray, steps: Curve, curve: Curve) -> np.ndarray:
    """Join each draw's values at the steps along the mean's curve, and not by straight lines."""
    errors = np.apply_along_axis(lambda e: np.interp(curve.t, steps.t, e), 1, draws - steps.mean)
    return curve.mean + errors


def draw_error(
    panel: Panel,
    t: np.ndarray,
    error: np.ndarray,
    half_width: np.ndarray,
    styles: tuple[Style, Style],
    names: tuple[str, str],
) -> None:
    """Draw the error at the steps, in a band about zero. The band's style and name come first."""
    (band_style, style), (band_name, name) = styles, names
    has_band = not np.isnan(half_width).all()
    if len(t) <= _MOST_UNJOINED:
        if has_band:
            panel.intervals(band_name, t, -half_width, half_width, band_style, is_backdrop=True)
        panel.points(name, t, error, style, size=8)
    else:
        if has_band:
            panel.band(band_name, t, -half_width, half_width, band_style)
        panel.line(name, t, error, style, markers=len(t) <= MOST_MARKERS)
