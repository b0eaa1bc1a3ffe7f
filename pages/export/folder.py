"""This module is `pnsde export`. It writes a page for each lesson, and an index."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from pages.export import web_page
from pages.state import lesson_files
from pages.state.lesson_files import BUILT_IN, Lesson, in_counting_order, numbered

_INDEX = "index.html"


class Written(NamedTuple):
    """A page has been written to `path`, with a caution for each fault in its lesson."""

    path: Path
    cautions: Sequence[str] = ()


def write(
    folder: Path, wanted: Sequence[str], own_folder: Path | None, *, with_built_in: bool = False
) -> Iterator[Written]:
    """Write the `wanted` lessons into `folder`, and yield each page once it is written.

    If none is named, all are written: those in `own_folder`, and the built-in ones if there is no
    such folder or if `with_built_in` is true. The pages of earlier exports stay, and are listed and
    linked with the new ones. A file that is not an earlier export is never overwritten.
    """
    lessons = _chosen(wanted, own_folder, with_built_in)
    names = {folder / _file_name(name): name for name in lessons}
    for path in (*names, folder / _INDEX):
        if path.exists() and web_page.SIGNATURE.encode() not in path.read_bytes():
            raise ValueError(f"{path} exists, and is no export. Move it, or choose another folder.")
    if folder.is_file():
        raise ValueError(f"{folder} is a file. Name a folder to write the pages into.")
    folder.mkdir(parents=True, exist_ok=True)
    titles = {path: lessons[name].title for path, name in names.items()}
    if kept := _earlier_titles(folder, replaced=[*names, folder / _INDEX]):
        titles |= kept
        titles = {p: titles[p] for p in sorted(titles, key=lambda p: in_counting_order(p.stem))}
    for path, following in itertools.zip_longest(titles, list(titles)[1:]):
        navigation = {"All lessons": _INDEX}
        if following:
            navigation["Next lesson"] = quote(following.name)
        if path in kept:
            page = path.read_bytes().decode()
            if (relinked := web_page.with_navigation(page, navigation)) != page:
                yield Written(_saved(path, relinked))
        else:
            lesson = lessons[names[path]]
            _saved(path, web_page.of_lesson(names[path], lesson, navigation))
            yield Written(path, [*lesson.slips, *web_page.unset_formulas(lesson)])
    entries = {quote(path.name): numbered(path.stem, title) for path, title in titles.items()}
    yield Written(_saved(folder / _INDEX, web_page.index(entries)))


def _earlier_titles(folder: Path, replaced: Sequence[Path]) -> dict[Path, str]:
    """Return the title of each lesson's page in the folder, apart from those to be `replaced`."""
    titles = {}
    for path in folder.glob("*.html"):
        # What cannot be read as text is no page of ours.
        with contextlib.suppress(OSError, UnicodeDecodeError):
            # Names that differ in case may be one file.
            if any(other.exists() and path.samefile(other) for other in replaced):
                continue
            if (title := web_page.title_of(path.read_bytes().decode())) is not None:
                titles[path] = title
    return titles


def _file_name(lesson: str) -> str:
    # A lesson called index must not take the index's place.
    return f"{lesson}-lesson.html" if lesson.lower() == "index" else f"{lesson}.html"


def _chosen(
    wanted: Sequence[str], own_folder: Path | None, with_built_in: bool
) -> dict[str, Lesson]:
    """Return the lessons to export, by name. A lecturer's own goes before a built-in one."""
    lessons, problems = lesson_files.read([own_folder or BUILT_IN])
    if problems:
        raise ValueError("\n".join([*problems, "Nothing was written."]))
    if not (lessons or wanted):
        raise ValueError(f"{own_folder} holds no .md files. Name the folder with your lessons.")
    if with_built_in:
        return lesson_files.read([BUILT_IN, own_folder or BUILT_IN]).lessons
    shelves = [lessons, lesson_files.read([BUILT_IN]).lessons]
    return dict(_named(each, shelves) for each in wanted) or lessons


def _named(wanted: str, shelves: list[dict[str, Lesson]]) -> tuple[str, Lesson]:
    """Return the name and the lesson that a file's name, or its leading number, stands for."""
    name = wanted.removesuffix(".md")
    for shelf in shelves:
        if name in shelf:
            return name, shelf[name]
        matches = [
            each for each in shelf if name.isdecimal() and lesson_files.number_of(each) == int(name)
        ]
        if len(matches) > 1:
            raise ValueError(
                f"Lesson {wanted} could be {' or '.join(matches)}. Give its whole name."
            )
        if matches:
            return matches[0], shelf[matches[0]]
    names = dict.fromkeys(each for shelf in shelves for each in shelf)
    raise ValueError(f"There is no lesson {wanted}. The lessons are: {', '.join(names)}.")


def _saved(path: Path, page: str) -> Path:
    """Write the page beside its place and then rename it, so that Ctrl-C leaves no half of it."""
    unfinished = path.with_name(".unfinished-pnsde-page")
    unfinished.write_bytes(page.encode())  # As bytes, as the scripts' digests cover line ends.
    return unfinished.replace(path)
