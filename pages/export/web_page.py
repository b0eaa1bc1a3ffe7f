"""One lesson, or a list of them, as a page that holds all that it needs."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from pages.export.prose import block, formula, inline
from pages.reels.reel import PLAYER, STYLE
from pages.reels.shooting import reel_of
from pages.runtime.previews import previews
from pages.state import glossary
from pages.state.lesson_files import Lesson, listed_as
from pnsde_core.language.model.typed import TypedModel

_SCRIPT, _STYLE = (
    Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".js", ".css")
)
_LESS_THAN = r"\u003c"  # So that no text can close its script.
SIGNATURE = "<footer>Made with pnsde"  # By which an earlier export is known.
_CREDIT = (
    f'{SIGNATURE}, after <a href="https://arxiv.org/abs/2401.03338">Le Fay, Särkkä and '
    "Corenflos</a>.</footer>"
)


def of_lesson(name: str, lesson: Lesson, ways: Mapping[str, str] | None = None) -> str:
    """`ways` are links to other pages, by their words."""
    figure, data, library, wording = _moving(name, lesson) if lesson.slider else _still(lesson)
    choices = "".join(
        f'<label><input type="radio" name="prediction" value="{_mark(lesson, choice)}">'
        f"<span>{inline(choice)}</span></label>"
        for choice in lesson.predictions
    )
    spoken = " ".join([lesson.question, lesson.prompt, lesson.instructions, lesson.answer, wording])
    terms = [*glossary.terms_in(spoken), *[glossary.OURS] * bool(glossary.ours_in(spoken))]
    entries = "".join(f"<dt>{term}</dt><dd>{inline(glossary.ENTRIES[term])}</dd>" for term in terms)
    links = "".join(
        f'<a href="{escape(to)}">{escape(words)}</a>' for words, to in (ways or {}).items()
    )
    body = f"""<nav>{links}</nav>
<main>
<section id="question">
<h1>{inline(lesson.title)}</h1>{block(lesson.question)}
<h2>Predict</h2>{block(lesson.prompt)}{choices}
</section>
<section id="figure">
<p id="waiting">The experiment appears here once you have made a prediction.
<button>Show it now</button></p>
<div id="experiment" hidden>{block(lesson.instructions)}{figure}</div>
</section>
<section id="ending">
<details id="answer" hidden><summary>What it shows</summary>
<p id="mark" hidden></p>{block(lesson.answer)}</details>
<details><summary>Terms</summary><dl>{entries}</dl></details>
</section>
</main>
<script id="data" type="application/json">{json.dumps(data).replace("<", _LESS_THAN)}</script>"""
    return _page(lesson.title, body, [library, _SCRIPT])


def index(lessons: Mapping[str, Lesson], addresses: Mapping[str, str]) -> str:
    items = "".join(
        f'<li><a href="{escape(addresses[name])}">{inline(listed_as(name, lesson))}</a></li>'
        for name, lesson in lessons.items()
    )
    return _page("Lessons", f'<h1>Lessons</h1><ul id="lessons">{items}</ul>', [])


def _moving(name: str, lesson: Lesson) -> tuple[str, Any, str, str]:
    assert lesson.slider
    reel = reel_of(lesson.slider)
    data = {"reel": reel.drawn, "at": lesson.slider.first, "name": name}
    equations = "".join(map(_equations, lesson.slider.models))
    return f'<div class="reel"></div>{equations}', data, PLAYER, reel.wording


def _still(lesson: Lesson) -> tuple[str, Any, str, str]:
    from plotly.offline import get_plotlyjs

    shown = previews(tuple(lesson.experiments))
    charts = [chart for chart, _ in shown if chart]
    figure = "".join(
        f"<h3>{inline(experiment.label)}</h3>"
        + _equations(experiment.settings.choice.as_written)
        + '<div class="chart"></div>' * bool(chart)
        + "".join(f'<p class="warning">{escape(caution)}</p>' for caution in cautions)
        + "<p>This experiment has no chart, and needs the dashboard.</p>"
        * (not (chart or cautions))
        for experiment, (chart, cautions) in zip(lesson.experiments, shown, strict=True)
    )
    data = {"charts": [json.loads(chart.figure().to_json()) for chart in charts]}
    return figure, data, get_plotlyjs(), " ".join(chart.wording for chart in charts)


def _equations(model: TypedModel) -> str:
    from pnsde_core.language.show.typeset import rows  # SymPy takes a while to load.

    formulas = (formula(row.replace("&=", "=")) for row in rows(model))
    return f'<p class="equations">{"".join(formulas)}</p>'


def _mark(lesson: Lesson, choice: str) -> str:
    return "right" if choice in lesson.right else "wrong" * bool(lesson.right)


def _page(title: str, body: str, scripts: Sequence[str]) -> str:
    # The browser runs these scripts and no other, and fetches nothing.
    digests = (
        base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts
    )
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    policy = (
        f"default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src {allowed}"
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<link rel="icon" href="data:,">
<style>{_STYLE}{STYLE}</style>
</head>
<body>
{body}
{_CREDIT}
{"".join(f"<script>{each}</script>" for each in scripts)}
</body>
</html>
"""
