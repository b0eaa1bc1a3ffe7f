"""Lessons as Markdown files. docs/lessons.md describes the format."""

import difflib
import functools
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from pages.state import links, sliders
from pages.state.catalogue import PAGES
from pages.state.outline import Link, Outline
from pages.state.sliders import Experiment, Slider
from pnsde_core.encoding import read_text

BUILT_IN = Path(__file__).parents[2] / "lessons"

_SECTIONS = ("Question", "Predict", "Experiment", "Answer")
_BOX = re.compile(r"^\[[ xX]\] ")
_MAX_CHARACTERS = 200_000
_SYSTEM_FILES = ("._", ".#", "~$")  # What macOS and editors leave beside a file.


class Lesson(NamedTuple):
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


class Shelf(NamedTuple):
    lessons: dict[str, Lesson]  # By file name, without .md.
    problems: list[str]


def shelf() -> Shelf:
    """The built-in lessons and the lecturer's own."""
    return read([BUILT_IN, Path(os.environ.get("PNSDE_LESSONS") or BUILT_IN)])


def read(folders: list[Path]) -> Shelf:
    """A lesson replaces any of the same name from an earlier folder."""
    found = Shelf({}, [])
    files: dict[str, Path] = {}
    for folder in dict.fromkeys(folders):
        own: dict[str, Path] = {}
        for path in sorted(folder.glob("*.[mM][dD]"), reverse=True):
            if path.name.startswith(_SYSTEM_FILES) or path.is_dir():
                continue
            if own.setdefault(path.stem, path) != path:
                found.problems.append(
                    f"{path.name}: {own[path.stem].name} has the same name. Rename one."
                )
        files |= own
    for name, path in sorted(files.items(), key=lambda file: _in_counting_order(file[0])):
        try:
            found.lessons[name] = parse(read_text(path, max_characters=_MAX_CHARACTERS))
        except ValueError as error:
            found.problems.append(f"{path.name}: {error}")
    return found


@functools.lru_cache(maxsize=128)
def parse(text: str) -> Lesson:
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
    asked = {n: found for n, line in prose.items() if (found := sliders.LINE.fullmatch(line))}
    if len(asked) > 1:
        raise ValueError(
            "There are several “Slider:” lines, and a lesson has one figure. Keep one."
        )
    panels = [link for link in buttons if link.lines.start < min(asked, default=0)]
    unspoken = [*(link.lines for link in buttons), *(range(n, n + 1) for n in asked)]
    introduction = outline.text(range(title.lines.stop, ends[0]))
    return Lesson(
        title=title.text,
        question=f"{introduction}\n\n{outline.text(section['Question'])}".strip(),
        prompt=outline.text(section["Predict"], without=[choice.lines for choice in choices]),
        predictions=[_BOX.sub("", choice.text) for choice in choices],
        instructions=outline.text(section["Experiment"], without=unspoken),
        experiments=experiments,
        answer=outline.text(section["Answer"]),
        right=[_BOX.sub("", c.text) for c in choices if c.text.lower().startswith("[x] ")],
        slider=next((_slider(line, panels, experiments) for line in asked.values()), None),
        further=experiments[len(panels) :],
    )


def listed_as(name: str, lesson: Lesson) -> str:
    number = number_of(name)
    return lesson.title if number is None else f"{number}. {lesson.title}"


def number_of(name: str) -> int | None:
    """The number with which a file's name begins."""
    return int(found[0]) if (found := re.match("[0-9]{1,9}", name)) else None


def _slider(line: re.Match[str], panels: list[Link], experiments: list[Experiment]) -> Slider:
    try:
        shots = list(map(sliders.shot_of, experiments, (link.title for link in panels)))
        return sliders.from_line(line, shots)
    except ValueError as error:
        raise ValueError(f"The figure of “{line[0][:60]}” is faulty. {error}") from None


def _in_counting_order(name: str) -> list[str | int]:
    """So that lesson 10 follows lesson 9."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]


def _experiment(label: str, link: str) -> Experiment:
    parts = urlsplit(link)
    address = parts.path.rstrip("/").rpartition("/")[2] or "start"
    # A server may stand under a prefix, as in https://host/pnsde/, which opens Start.
    under_prefix = parts.path.endswith("/") and (parts.scheme or parts.path.startswith("/"))
    if under_prefix and not difflib.get_close_matches(address.lower(), PAGES, cutoff=0.75):
        address = "start"
    if address not in PAGES:
        raise ValueError(f"“{label}” opens {address}, but the pages are {', '.join(PAGES)}.")
    settings, ignored = links.from_query(dict(parse_qsl(parts.query, keep_blank_values=True)))
    if ignored:
        raise ValueError(f"The link of “{label}” is faulty. {' '.join(ignored)} Copy it again.")
    return Experiment(label, address, settings)
