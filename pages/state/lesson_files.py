"""Lessons as Markdown files. docs/lessons.md describes the format."""

import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from pages.state import links
from pages.state.catalogue import PAGES
from pages.state.settings import Settings
from pnsde_core.encoding import read_text

BUILT_IN = Path(__file__).parents[2] / "lessons"

_SECTIONS = ("Question", "Predict", "Experiment", "Answer")
_MAX_CHARACTERS = 200_000
_BULLET = re.compile(r"^ *(?:[-*+]|\d+[.)]) +(.+)$", re.MULTILINE)
_LINK = re.compile(r"\[([^\]\n]+)\]\(<?([^)>\s]+)>?\)")


class Experiment(NamedTuple):
    label: str
    address: str
    settings: Settings


class Lesson(NamedTuple):
    title: str
    question: str
    prompt: str
    predictions: list[str]
    instructions: str
    experiments: list[Experiment]
    answer: str


class Shelf(NamedTuple):
    lessons: dict[str, Lesson]  # By file name, without .md.
    problems: list[str]


def shelf() -> Shelf:
    """The built-in lessons and the lecturer's own, which replace any of the same name."""
    folders = [BUILT_IN, Path(os.environ.get("PNSDE_LESSONS") or BUILT_IN)]
    files = {path.stem: path for folder in folders for path in folder.glob("*.md")}
    found = Shelf({}, [])
    for name, path in sorted(files.items()):
        try:
            found.lessons[name] = parse(read_text(path, max_characters=_MAX_CHARACTERS))
        except ValueError as error:
            found.problems.append(f"{path.name}: {error}")
    return found


def parse(text: str) -> Lesson:
    text = text.replace("\xa0", " ").replace("\t", "    ")
    head, *parts = re.split(rf"^## +({'|'.join(_SECTIONS)}) *$", text, flags=re.MULTILINE | re.I)
    title = re.search(r"^# +(.+)$", head, re.MULTILINE)
    headings = [heading.capitalize() for heading in parts[::2]]
    if title is None or sorted(headings) != sorted(_SECTIONS):
        raise ValueError(
            "A lesson needs a “# Title” line, and each of these headings once: "
            + ", ".join(f"“## {section}”" for section in _SECTIONS)
            + f". Found: {', '.join(headings) or 'none'}."
        )
    sections = dict(zip(headings, (part.strip() for part in parts[1::2]), strict=True))
    bullets = list(_BULLET.finditer(sections["Experiment"]))
    buttons = {b[0]: link for b in bullets if (link := _LINK.fullmatch(b[1].strip()))}
    if not buttons:
        raise ValueError("Under “## Experiment”, list at least one “- [Label](a copied link)”.")
    instructions = [line for line in sections["Experiment"].split("\n") if line not in buttons]
    return Lesson(
        title=title[1].strip(),
        question=f"{head[title.end() :]}\n\n{sections['Question']}".strip(),
        prompt=_BULLET.sub("", sections["Predict"]).strip(),
        predictions=_BULLET.findall(sections["Predict"]),
        instructions="\n".join(instructions).strip(),
        experiments=[_experiment(*link.groups()) for link in buttons.values()],
        answer=sections["Answer"],
    )


def _experiment(label: str, link: str) -> Experiment:
    parts = urlsplit(link)
    address = parts.path.rpartition("/")[2] or "start"
    if address not in PAGES:
        raise ValueError(f"“{label}” opens {address}, but the pages are {', '.join(PAGES)}.")
    settings, ignored = links.from_query(dict(parse_qsl(parts.query, keep_blank_values=True)))
    if ignored:
        raise ValueError(f"The link of “{label}” is faulty. {' '.join(ignored)} Copy it again.")
    return Experiment(label, address, settings)
