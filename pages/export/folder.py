"""`pnsde export`: a page for each lesson, and an index."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

from pages.export import web_page
from pages.state import lesson_files
from pages.state.lesson_files import BUILT_IN, Lesson

_INDEX = "index.html"


def write(folder: Path, wanted: Sequence[str], own: Path | None) -> Iterator[Path]:
    """Yields each file once it is written. With `own`, its lessons are the ones by default."""
    lessons = _chosen(wanted, own)
    # A lesson called index must not take the index's place.
    files = {name: f"{name}{'-lesson' * (name.lower() == 'index')}.html" for name in lessons}
    for path in (folder / file for file in (*files.values(), _INDEX)):
        if path.exists() and web_page.SIGNATURE.encode() not in path.read_bytes():
            raise ValueError(f"{path} exists, and is no export. Move it, or choose another folder.")
    if folder.is_file():
        raise ValueError(f"{folder} is a file. Name a folder to write the pages into.")
    folder.mkdir(parents=True, exist_ok=True)
    names, addresses = list(lessons), {name: quote(file) for name, file in files.items()}
    for name, following in zip(names, [*names[1:], None], strict=True):
        ways = {"All lessons": _INDEX} | (
            {"Next lesson": addresses[following]} if following else {}
        )
        yield _saved(folder / files[name], web_page.of_lesson(name, lessons[name], ways))
    yield _saved(folder / _INDEX, web_page.index(lessons, addresses))


def _chosen(wanted: Sequence[str], own: Path | None) -> dict[str, Lesson]:
    lessons, problems = lesson_files.read([own or BUILT_IN])
    if problems:
        raise ValueError("\n".join([*problems, "Nothing was written."]))
    if not (lessons or wanted):
        raise ValueError(f"{own} holds no .md files. Name the folder with your lessons.")
    shelves = [lessons, lesson_files.read([BUILT_IN]).lessons]
    return dict(_named(each, shelves) for each in wanted) or lessons


def _named(wanted: str, shelves: list[dict[str, Lesson]]) -> tuple[str, Lesson]:
    """By a file's name, or by the number with which that begins."""
    name = wanted.removesuffix(".md")
    for shelf in shelves:
        alike = [name] * (name in shelf) or [
            each for each in shelf if name.isdecimal() and lesson_files.number_of(each) == int(name)
        ]
        if len(alike) > 1:
            raise ValueError(f"Lesson {wanted} could be {' or '.join(alike)}. Give its whole name.")
        if alike:
            return alike[0], shelf[alike[0]]
    names = dict.fromkeys(each for shelf in shelves for each in shelf)
    raise ValueError(f"There is no lesson {wanted}. The lessons are: {', '.join(names)}.")


def _saved(path: Path, page: str) -> Path:
    path.write_bytes(page.encode())  # As bytes, since the scripts' digests cover their line ends.
    return path
