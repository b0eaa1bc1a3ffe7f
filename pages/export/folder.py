"""This module is `pnsde export`. It writes a page for each lesson, and an index."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

from pages.export import web_page
from pages.state import lesson_files
from pages.state.lesson_files import BUILT_IN, Lesson

_INDEX = "index.html"


def write(folder: Path, wanted: Sequence[str], own_folder: Path | None) -> Iterator[Path]:
    """Write the `wanted` lessons into `folder`, and yield each file once it is written.

    If none is named, all are written: those in `own_folder` if there is one, or else the built-in
    ones. A file that is not an earlier export is never overwritten.
    """
    lessons = _chosen(wanted, own_folder)
    files = {name: _file_name(name) for name in lessons}
    for path in (folder / file for file in (*files.values(), _INDEX)):
        if path.exists() and web_page.SIGNATURE.encode() not in path.read_bytes():
            raise ValueError(f"{path} exists, and is no export. Move it, or choose another folder.")
    if folder.is_file():
        raise ValueError(f"{folder} is a file. Name a folder to write the pages into.")
    folder.mkdir(parents=True, exist_ok=True)
    names, addresses = list(lessons), {name: quote(file) for name, file in files.items()}
    for name, following in zip(names, [*names[1:], None], strict=True):
        navigation = {"All lessons": _INDEX}
        if following:
            navigation["Next lesson"] = addresses[following]
        yield _saved(folder / files[name], web_page.of_lesson(name, lessons[name], navigation))
    yield _saved(folder / _INDEX, web_page.index(lessons, addresses))


def _file_name(lesson: str) -> str:
    # A lesson called index must not take the index's place.
    return f"{lesson}-lesson.html" if lesson.lower() == "index" else f"{lesson}.html"


def _chosen(wanted: Sequence[str], own_folder: Path | None) -> dict[str, Lesson]:
    """Return the lessons to export, by name. A lecturer's own goes before a built-in one."""
    lessons, problems = lesson_files.read([own_folder or BUILT_IN])
    if problems:
        raise ValueError("\n".join([*problems, "Nothing was written."]))
    if not (lessons or wanted):
        raise ValueError(f"{own_folder} holds no .md files. Name the folder with your lessons.")
    shelves = [lessons, lesson_files.read([BUILT_IN]).lessons]
    return dict(_named(each, shelves) for each in wanted) or lessons


def _named(wanted: str, shelves: list[dict[str, Lesson]]) -> tuple[str, Lesson]:
    """Return the name and the lesson that a file's name, or its leading number, stands for."""
    name = wanted.removesuffix(".md")
    for shelf in shelves:
        if name in shelf:
            return name, shelf[name]
        numbered = [
            each for each in shelf if name.isdecimal() and lesson_files.number_of(each) == int(name)
        ]
        if len(numbered) > 1:
            raise ValueError(
                f"Lesson {wanted} could be {' or '.join(numbered)}. Give its whole name."
            )
        if numbered:
            return numbered[0], shelf[numbered[0]]
    names = dict.fromkeys(each for shelf in shelves for each in shelf)
    raise ValueError(f"There is no lesson {wanted}. The lessons are: {', '.join(names)}.")


def _saved(path: Path, page: str) -> Path:
    path.write_bytes(page.encode())  # As bytes, since the scripts' digests cover their line ends.
    return path
