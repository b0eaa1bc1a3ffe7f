"""This module reads lessons from Markdown files. docs/lessons.md describes the format."""

import difflib
import functools
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from pages.state import formulas, links, slider_slips, sliders
from pages.state.catalogue import PAGES
from pages.state.outline import Link, Outline
from pages.state.sliders import Experiment, Slider
from pnsde_core.cautions import Caution, Code
from pnsde_core.encoding import read_text

BUILT_IN = Path(__file__).parents[2] / "lessons"

SAME_NAME = Code("lessons-share-a-name")
FAULTY_LESSON = Code("faulty-lesson")

_SECTIONS = ("Question", "Predict", "Experiment", "Answer")
_BOX = re.compile(r"^\[[ xX]\] ")
_MAX_CHARACTERS = 200_000  # Far more than any lesson needs, and still quick to parse.
_MAX_QUOTED = 60  # The characters of a faulty line that its error repeats.
# How like a page's address a prefix may be before it counts as a misspelling. It is empirical: a
# lower value catches more slips, and refuses more real prefixes.
_MISSPELLING_SIMILARITY = 0.75
_SYSTEM_FILES = ("._", ".#", "~$")  # What macOS and editors leave beside a file.


class Lesson(NamedTuple):
    """A lesson asks a question, takes a prediction, runs experiments and gives the answer.

    Its texts are Markdown.
    """

    title: str
    question: str
    prompt: str
    predictions: list[str]
    instructions: str
    experiments: list[Experiment]
    answer: str
    right: list[str]  # The predictions that the file marks as right, if any.
    slider: Slider | None
    further: list[Experiment]  # Those that are no part of the slider's figure.
    slips: list[Caution]  # Warnings of what is likely not shown as its writer meant.

    def further_at(self, frame: int) -> list[Experiment]:
        """Return the further experiments, with the slider on this frame.

        Those that begin on the figure's Brownian path stay on it, if the slider moves the seed.
        """
        assert self.slider
        opening, shown = (
            self.slider.frames[k][0].experiment.settings.solving.seed
            for k in (self.slider.first, frame)
        )
        return [
            each._replace(settings=each.settings.changed(seed=shown))
            if each.settings.solving.seed == opening
            else each
            for each in self.further
        ]


class Shelf(NamedTuple):
    """A shelf holds the lessons of some folders, and says which files could not be read."""

    lessons: dict[str, Lesson]  # By file name, without .md.
    problems: list[str]  # One for each file that was left out.


def shelf() -> Shelf:
    """Return the built-in lessons, and the lecturer's own from the folder in PNSDE_LESSONS."""
    return read([BUILT_IN, Path(os.environ.get("PNSDE_LESSONS") or BUILT_IN)])


def read(folders: list[Path]) -> Shelf:
    """Read the lessons in these folders. A lesson replaces an earlier one of the same name."""
    found = Shelf({}, [])
    files: dict[str, Path] = {}
    for folder in dict.fromkeys(folders):
        in_folder: dict[str, Path] = {}
        for path in sorted(folder.glob("*.[mM][dD]"), reverse=True):
            if path.name.startswith(_SYSTEM_FILES) or path.is_dir():
                continue
            if in_folder.setdefault(path.stem, path) != path:
                problem = f"{path.name}: {in_folder[path.stem].name} has the same name. Rename one."
                found.problems.append(SAME_NAME.caution(problem))
        files |= in_folder
    for name, path in sorted(files.items(), key=lambda file: in_counting_order(file[0])):
        try:
            found.lessons[name] = parse(read_text(path, max_characters=_MAX_CHARACTERS))
        except ValueError as error:
            found.problems.append(FAULTY_LESSON.caution(f"{path.name}: {error}"))
    return found


@functools.lru_cache(maxsize=128)
def parse(text: str) -> Lesson:
    """Return the lesson that a Markdown text describes, or raise ValueError with its fault."""
    outline = Outline(text.replace("\xa0", " ").replace("\t", "    "))
    headings = [h for h in outline.headings if h.level == 2 and h.text.capitalize() in _SECTIONS]
    names = [heading.text.capitalize() for heading in headings]
    title = next((heading for heading in outline.headings if heading.level == 1), None)
    if (
        not title
        or sorted(names) != sorted(_SECTIONS)
        or title.lines.start > headings[0].lines.start
    ):
        raise ValueError(
            "A lesson needs a “# Title” line, and each of these headings once: "
            + ", ".join(f"“## {section}”" for section in _SECTIONS)
            + f". Found: {', '.join(names) or 'none'}."
        )
    ends = [heading.lines.start for heading in headings] + [outline.length]
    section = {
        n: range(h.lines.stop, end) for n, h, end in zip(names, headings, ends[1:], strict=True)
    }
    choices = outline.items_in(section["Predict"])
    buttons = [item.link for item in outline.items_in(section["Experiment"]) if item.link]
    if not buttons:
        raise ValueError("Under “## Experiment”, list at least one “- [Label](a copied link)”.")
    experiments = [_experiment(link.label, link.target) for link in buttons]
    prose = outline.prose_in(section["Experiment"])
    slider_lines = {
        n: found for n, line in prose.items() if (found := sliders.LINE.fullmatch(line))
    }
    if len(slider_lines) > 1:
        raise ValueError(
            "There are several “Slider:” lines, and a lesson has one figure. Keep one."
        )
    panels = [link for link in buttons if link.lines.start < min(slider_lines, default=0)]
    not_prose = [*(link.lines for link in buttons), *(range(n, n + 1) for n in slider_lines)]
    introduction = outline.text(range(title.lines.stop, ends[0]))
    line = next(iter(slider_lines.values()), None)
    slider = _slider(line, panels, experiments) if line else None
    slips = [
        slider_slips.caution(line, outline.prose_in(range(outline.length)).values()),
        slider_slips.idle_setting(line, experiments[: len(panels)]) if line else None,
        formulas.without_dollars(outline.words()),
    ]
    return Lesson(
        title=title.text,
        question=f"{introduction}\n\n{outline.text(section['Question'])}".strip(),
        prompt=outline.text(section["Predict"], without=[choice.lines for choice in choices]),
        predictions=[_BOX.sub("", choice.text) for choice in choices],
        instructions=outline.text(section["Experiment"], without=not_prose),
        experiments=experiments,
        answer=outline.text(section["Answer"]),
        right=[_BOX.sub("", c.text) for c in choices if c.text.lower().startswith("[x] ")],
        slider=slider,
        further=experiments[len(panels) :],
        slips=list(filter(None, slips)),
    )


def listed_as(name: str, lesson: Lesson) -> str:
    """Return a lesson's title, after its number if its file's name begins with one."""
    return numbered(name, lesson.title)


def numbered(name: str, title: str) -> str:
    """Return a title, after the number with which a file's name begins, if it does."""
    number = number_of(name)
    return title if number is None else f"{number}. {title}"


def number_of(name: str) -> int | None:
    """Return the number with which a file's name begins, if it does."""
    return int(found[0]) if (found := re.match("[0-9]{1,9}", name)) else None


def _slider(line: re.Match[str], panels: list[Link], experiments: list[Experiment]) -> Slider:
    """Return the figure that a “Slider:” line asks for, with a panel for each link above it."""
    try:
        specs = list(map(sliders.panel_of, experiments, (link.title for link in panels)))
        return sliders.from_line(line, specs)
    except ValueError as error:
        cause = slider_slips.misreading(line) or error
        raise ValueError(f"The figure of “{line[0][:_MAX_QUOTED]}” is faulty. {cause}") from None


def in_counting_order(name: str) -> list[str | int]:
    """Return a key for sorting names, by which lesson 10 follows lesson 9."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]


def _experiment(label: str, link: str) -> Experiment:
    """Return the page and the settings that a link opens. No part of it may be ignored."""
    parts = urlsplit(link)
    address = parts.path.rstrip("/").rpartition("/")[2] or "start"
    # A server may stand under a prefix, as in https://host/pnsde/, which opens Start.
    under_prefix = parts.path.endswith("/") and (parts.scheme or parts.path.startswith("/"))
    similar = difflib.get_close_matches(address.lower(), PAGES, cutoff=_MISSPELLING_SIMILARITY)
    if under_prefix and not similar:
        address = "start"
    if address not in PAGES:
        raise ValueError(f"“{label}” opens {address}, but the pages are {', '.join(PAGES)}.")
    settings, ignored = links.from_query(dict(parse_qsl(parts.query, keep_blank_values=True)))
    if ignored:
        raise ValueError(f"The link of “{label}” is faulty. {' '.join(ignored)} Copy it again.")
    return Experiment(label, address, settings)
