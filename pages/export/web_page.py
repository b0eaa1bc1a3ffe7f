"""This module writes one lesson, or a list of them, as a page that holds all that it needs."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from html import escape, unescape
from pathlib import Path
from typing import Any, NamedTuple

from pages.animations.frames import animation_of
from pages.export import fonts
from pages.export.prose import block, formulas_in, inline
from pages.export.typeset import typeset
from pages.player import animation
from pages.runtime.previews import previews
from pages.state import glossary
from pages.state.lesson_files import Lesson
from pnsde_core.cautions import Caution, Code
from pnsde_core.language.model.typed import TypedModel

UNSET_FORMULA = Code("unset-formula")

_MAX_QUOTED = 80  # The characters of a formula that its caution repeats.
_SCRIPT, _STYLE = (
    Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".js", ".css")
)
_LESS_THAN = r"\u003c"  # So that no text can close its script.
SIGNATURE = "<footer>Made with pnsde"  # An earlier export is recognised by this.
_CREDIT = (
    f'{SIGNATURE}, after <a href="https://arxiv.org/abs/2401.03338">Le Fay, Särkkä and '
    "Corenflos</a>.</footer>"
)


class _Figure(NamedTuple):
    """A figure is the part of a lesson's page that shows its experiments."""

    html: str
    data: dict[str, Any]  # What web_page.js draws.
    library: str  # The script that it draws with.
    wording: str  # The words on the figure, whose terms the page explains.


def of_lesson(name: str, lesson: Lesson, navigation: Mapping[str, str] | None = None) -> str:
    """Return a lesson's HTML page. `navigation` maps the words of links to their addresses."""
    figure = _animated_figure(name, lesson) if lesson.slider else _still_figure(lesson)
    choices = "".join(
        f'<label><input type="radio" name="prediction" value="{_mark(lesson, choice)}">'
        f"<span>{inline(choice)}</span></label>"
        for choice in lesson.predictions
    )
    texts = [lesson.question, lesson.prompt, lesson.instructions, lesson.answer, figure.wording]
    wording = " ".join(texts)
    terms = glossary.terms_in(wording)
    if glossary.ours_in(wording):
        terms.append(glossary.OURS)
    entries = "".join(f"<dt>{term}</dt><dd>{inline(glossary.ENTRIES[term])}</dd>" for term in terms)
    data = json.dumps(figure.data).replace("<", _LESS_THAN)
    body = f"""{_navigation(navigation or {})}
<main>
<section id="question">
<h1>{inline(lesson.title)}</h1>{block(lesson.question)}
<h2>Predict</h2>{block(lesson.prompt)}{choices}
</section>
<section id="figure">
<p id="waiting">The experiment appears here once you have made a prediction.
<button>Show it now</button></p>
<div id="experiment" hidden>{block(lesson.instructions)}{figure.html}</div>
</section>
<section id="ending">
<details id="answer" hidden><summary>What it shows</summary>
<div id="mark" hidden></div>{block(lesson.answer)}</details>
<details><summary>Terms</summary><dl>{entries}</dl></details>
</section>
</main>
<script id="data" type="application/json">{data}</script>"""
    return _page(lesson.title, body, [figure.library, _SCRIPT])


def unset_formulas(lesson: Lesson) -> list[Caution]:
    """Return a caution for each formula of the lesson that its page cannot set."""
    paragraphs = [lesson.question, lesson.prompt, lesson.instructions, lesson.answer]
    labels = [] if lesson.slider else [experiment.label for experiment in lesson.experiments]
    found = formulas_in(paragraphs, phrases=[lesson.title, *lesson.predictions, *labels])
    cautions = []
    for latex, display in dict.fromkeys(found):
        if fault := typeset(latex, display).fault:
            quoted = " ".join(latex.split())
            if len(quoted) > _MAX_QUOTED:
                quoted = quoted[:_MAX_QUOTED] + "…"
            text = f"The formula “{quoted}” cannot be set, and shows in red. {fault}. Rewrite it."
            cautions.append(UNSET_FORMULA.caution(text))
    return cautions


def index(titles: Mapping[str, str]) -> str:
    """Return the HTML page that lists the lessons. `titles` maps their addresses to Markdown."""
    items = "".join(
        f'<li><a href="{escape(address)}">{inline(title)}</a></li>'
        for address, title in titles.items()
    )
    return _page("Lessons", f'<h1>Lessons</h1><ul id="lessons">{items}</ul>', [])


def title_of(page: str) -> str | None:
    """Return the title, as Markdown, of a page that `of_lesson` wrote, or None for any other."""
    title = re.search("<title>([^<]*)</title>", page)
    is_lesson = SIGNATURE in page and '<section id="question">' in page
    return unescape(title[1]) if title and is_lesson else None


def with_navigation(page: str, navigation: Mapping[str, str]) -> str:
    """Return a lesson's page with other links at its top, unless they were edited by hand."""
    ours = r'<nav>(<a href="[^"]*">(All lessons|Next lesson)</a>)*</nav>'
    return re.sub(ours, lambda _: _navigation(navigation), page, count=1)


def _navigation(links: Mapping[str, str]) -> str:
    anchors = (f'<a href="{escape(to)}">{escape(words)}</a>' for words, to in links.items())
    return f"<nav>{''.join(anchors)}</nav>"


def _animated_figure(name: str, lesson: Lesson) -> _Figure:
    """Return the figure of a lesson with a slider, with all its frames drawn ahead."""
    assert lesson.slider
    frames = animation_of(lesson.slider)
    data = {"animation": frames.payload, "at": lesson.slider.first, "name": name}
    equations = "".join(map(_equations, lesson.slider.models))
    html = f'<div class="player"></div>{equations}'
    return _Figure(html, data, animation.SCRIPT, frames.wording)


def _still_figure(lesson: Lesson) -> _Figure:
    """Return a plotly chart for each experiment, for a lesson with no slider."""
    from plotly.offline import get_plotlyjs

    shown = previews(tuple(lesson.experiments))
    charts = [chart for chart, _ in shown if chart]
    parts = []
    for experiment, (chart, cautions) in zip(lesson.experiments, shown, strict=True):
        parts.append(f"<h3>{inline(experiment.label)}</h3>")
        parts.append(_equations(experiment.settings.choice.as_written))
        if chart:
            parts.append('<div class="chart"></div>')
        parts += [f'<p class="warning">{escape(caution)}</p>' for caution in cautions]
        if not (chart or cautions):
            parts.append("<p>This experiment has no chart, and needs the dashboard.</p>")
    data = {"charts": [json.loads(chart.figure().to_json()) for chart in charts]}
    return _Figure("".join(parts), data, get_plotlyjs(), " ".join(each.wording for each in charts))


def _equations(model: TypedModel) -> str:
    from pnsde_core.language.show.typeset import rows  # SymPy takes a while to load.

    formulas = (typeset(row.replace("&", ""), False).html for row in rows(model))
    return f'<p class="equations">{"".join(formulas)}</p>'


def _mark(lesson: Lesson, choice: str) -> str:
    """Return "right" or "wrong" for a prediction, or nothing if the lesson marks none as right."""
    if not lesson.right:
        return ""
    return "right" if choice in lesson.right else "wrong"


def _page(title: str, body: str, scripts: Sequence[str]) -> str:
    """Return a whole document, whose policy lets it run only these scripts and fetch nothing."""
    digests = (
        base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts
    )
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    policy = (
        "default-src 'none'; img-src data: blob:; font-src data:; style-src 'unsafe-inline'; "
        f"script-src {allowed}"
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<link rel="icon" href="data:,">
<style>{fonts.style_for(body)}{_STYLE}{animation.STYLE}</style>
</head>
<body>
{body}
{_CREDIT}
{"".join(f"<script>{each}</script>" for each in scripts)}
</body>
</html>
"""
