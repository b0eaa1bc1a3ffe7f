"""These charts show a question's answer: over its paths, and across one parameter."""

from collections.abc import Sequence

import numpy as np

from pnsde_core.language.question.statistics import FirstTime
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.charts import distribution
from pnsde_core.plots.charts.distribution import KNOWN, OUTCOMES, UNKNOWN, digits_for
from pnsde_core.plots.levels import thresholds
from pnsde_core.plots.panel import Panel, Range
from pnsde_core.plots.style import HIGHLIGHT, LEVEL, Style
from pnsde_core.plots.words import number
from pnsde_core.questions.answer import Answer, origin_of
from pnsde_core.questions.examples import ExamplePath, levels_of

_PATH_COLOURS = "#1682C5", "#009E73", "#8F4BE0", "#858585"
MOST_VALUED_PATHS = len(_PATH_COLOURS)

# These are empirical. Larger values show more, until the words or the marks collide.
_LONGEST_LABEL = 48  # In characters.
_MOST_LARGE_CROSSINGS = 40
_LEVEL_POINTS = 201


def answer_chart(answer: Answer, paths: Sequence[ExamplePath], i: int) -> Chart:
    """Draw the distribution of the paths' values, beside coordinate i of a few of those paths."""
    if answer.is_probability:
        values = distribution.outcomes_panel(answer.samples, _label(answer))
    else:
        values = distribution.histogram_panel(
            answer.samples, answer.value, _label(answer), _range_of_unknown(answer)
        )
    return Chart(
        [[values], [_paths_panel(answer, paths, i)]], height=360, legend={distribution.BINS: ""}
    )


def sweep_chart(name: str, values: Sequence[float], answers: Sequence[Answer]) -> Chart:
    """Draw the answer for each value of the parameter `name`, with its interval.

    An answer that is only a bound has no point. Its bar runs off the axis where it has no end.
    """
    first, x = answers[0], np.asarray(values, float)
    value, lower, upper, is_bound = np.array(
        [(each.value, each.lower, each.upper, each.is_bound) for each in answers]
    ).T
    is_bound = is_bound > 0
    title = f"{'The chance of' if first.is_probability else 'The mean of'} {_label(first)}"
    panel = Panel(name, "Probability" if first.is_probability else "Mean", title)
    if not is_bound.all():
        ends = np.where(is_bound, np.nan, [lower, upper])
        panel.intervals("95% interval", x, ends[0], ends[1], KNOWN, is_backdrop=True)
        panel.line("Answer", x, value, KNOWN, markers=True)
    if is_bound.any():
        x, lower, upper = x[is_bound], lower[is_bound], upper[is_bound]
        panel.intervals("Only a bound", x, lower, upper, UNKNOWN, is_backdrop=True)
        panel.show(panel.extent() or (0, 1))
        assert panel.y_range
        for at, low, high in zip(x, lower, upper, strict=True):
            if not np.isfinite([low, high]).all():
                ray = np.clip([low, high], *panel.y_range)
                panel.guide("Only a bound", [at, at], ray, UNKNOWN._replace(dash="dash"))
        for ends, marker in ((lower, "triangle-up"), (upper, "triangle-down")):
            panel.points("Only a bound", x, ends, UNKNOWN._replace(marker=marker), size=12)
    return Chart([[panel]], height=330)


def _range_of_unknown(answer: Answer) -> Range:
    """Return what the unknown values may be. That is limited if they all wait for one time."""
    question, model = origin_of(answer)[0].question, answer.model
    is_one_time = [type(each) for each in question.statistics] == [FirstTime]
    if not is_one_time or answer.findings["paths"].measured["not_arrived"] < answer.unknown:
        return distribution.ANYTHING
    low, high = question.bounds(model, [np.array([model.t1])], [np.array([np.inf])])
    return low.item(), high.item()


def _label(answer: Answer) -> str:
    question = " ".join(answer.question.split())
    return question if len(question) <= _LONGEST_LABEL else f"{question[: _LONGEST_LABEL - 1]}…"


def _paths_panel(answer: Answer, paths: Sequence[ExamplePath], i: int) -> Panel:
    """Draw the paths, with the levels that lie in this coordinate, and with their crossings."""
    model = answer.model
    panel = Panel("Time t", model.names[i], "Some of those paths")
    for k, path in enumerate(paths):
        name, style = _look(answer, k, path.value)
        panel.line(name, path.t, path.x[:, i], style._replace(width=1.5))
    t = np.linspace(model.t0, max(path.t[-1] for path in paths), _LEVEL_POINTS)
    for level in levels_of(answer):
        for height in thresholds(level, model, i, t):
            panel.line("Level", t, height, LEVEL._replace(width=2.5))
    t = np.concatenate([path.t[path.crossings] for path in paths])
    x = np.concatenate([path.x[path.crossings, i] for path in paths])
    if t.size > _MOST_LARGE_CROSSINGS:
        panel.dots("Crossings", t, x, HIGHLIGHT)
    elif t.size:
        panel.points("Crossings", t, x, HIGHLIGHT, size=11)
    return panel


def _look(answer: Answer, k: int, value: float) -> tuple[str, Style]:
    """Return the name and the style of the kth path, which say what its value is."""
    if answer.is_probability:
        name = "Unknown" if np.isnan(value) else "Yes" if value else "No"
        return name, OUTCOMES[name]
    if np.isnan(value):
        return "Path with no value", UNKNOWN
    known = np.append(answer.samples[np.isfinite(answer.samples)], value)
    shown = number(value, digits_for(known.min(), known.max()))
    return f"Path {k + 1}: {shown}", Style(_PATH_COLOURS[k % len(_PATH_COLOURS)])
