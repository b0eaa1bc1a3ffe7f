"""This script writes docs/api.md from the docstrings of the public names. `make docs` runs it.

griffe reads the source without importing it, so the page does not depend on the release of Python
or of JAX.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "api.md"

INTRODUCTION = """\
<!-- `make docs` writes this page. To change it, edit the docstrings. -->

# API reference

This page lists every public name of `pnsde_core`, with its signature and its docstring.
[The library](library.md) shows how they work together. In an array's shape, N is the number of
paths, K of steps, d of coordinates and m of noises. A `TypedModel` is an `SDE` that was read from
text."""

# The order of the page. `page` refuses to leave a public name out.
TOPICS = {
    "Models": "SDE Event load_model parse_model read_model",
    "Solving": "Solver solve Solution",
    "Questions": "ask Answer",
    "Brownian paths": "sample_brownian Brownian reference",
    "Judging a band": "calibrate z_scores coverage z_ratio",
    "Studies and checks": "convergence Study check Report Finding",
    "Transition densities": "transition transition_log_density",
    "Fitting": "read_series fit Fit log_likelihood",
    "Figures": "plot",
    "Errors and warnings": "ModelError DivergenceError DivergenceWarning",
}

UNDOCUMENTED = "This has no docstring."  # A test fails while the page says so.

_LINE_LENGTH = 88  # A longer signature gets a line for each argument, to need no scrolling.
_TABLE_HEADINGS = {"parameters": "Argument", "attributes": "Attribute", "raises": "Raises"}
# A section "Returns" is one sentence, and not a list of named values.
_PARSER_OPTIONS = {"warnings": False, "returns_multiple_items": False, "returns_named_value": False}

Rows = dict[str, str]  # A description for each name.


def page() -> str:
    """Return the text of the page."""
    package = griffe.load("pnsde_core", search_paths=[ROOT], allow_inspection=False)
    topics = {topic: names.split() for topic, names in TOPICS.items()}
    listed = [name for names in topics.values() for name in names]
    if unmatched := set(listed) ^ set(map(str, package.exports or ())):
        raise ValueError(f"TOPICS and pnsde_core.__all__ differ in {sorted(unmatched)}.")

    index = {topic: _links(names, listed) for topic, names in topics.items()}
    parts = [INTRODUCTION, _table("Topic", "Names", index)]
    for topic, names in topics.items():
        parts.append(f"## {topic}")
        for name in names:
            public = package["exports"][name].final_target
            parts += _class(public) if public.is_class else _function(public, name, "###")
    return "\n\n".join(parts) + "\n"


def _links(names: list[str], listed: list[str]) -> str:
    """Return links to these names. An anchor ignores case, so `Fit` after `fit` is #fit-1."""
    links = []
    for name in names:
        is_second = name.lower() in map(str.lower, listed[: listed.index(name)])
        anchor = f"{name.lower()}-1" if is_second else name.lower()
        links.append(f"[`{name}`](#{anchor})")
    return ", ".join(links)


def _function(function: griffe.Function, name: str, level: str) -> Iterator[str]:
    yield f"{level} `{name}`"
    yield _signature(name, function.parameters, function.returns)
    yield from _blocks(_sections(function))


def _class(cls: griffe.Class) -> Iterator[str]:
    members = {name: member for name, member in cls.all_members.items() if name[0] != "_"}
    yield f"### `{cls.name}`"
    if cls.name in ("SDE", "Solver", "Brownian"):  # Only the library builds the other classes.
        yield _signature(cls.name, cls.parameters, None)
    elif cls.bases and not cls.resolved_bases:
        yield f"It is a subclass of `{cls.bases[0]}`."

    # The class's docstring describes its fields, and each property has a docstring of its own.
    sections = _sections(cls)
    described = {name for _, rows in sections if isinstance(rows, dict) for name in rows}
    others = {
        name: _docstring(member).value
        for name, member in members.items()
        if member.is_attribute and (member.docstring or name not in described)
    }
    fields = next((rows for kind, rows in sections if kind == "attributes"), None)
    if isinstance(fields, dict):
        fields |= others
    elif others:
        sections.append(("attributes", others))
    yield from _blocks(sections)

    for name, member in members.items():
        if member.is_function:
            yield from _function(cls[name], f"{cls.name}.{name}", "####")


def _signature(name: str, parameters: Iterable[griffe.Parameter], returns: object) -> str:
    """Return the signature as a block of code, with the annotations as the source spells them."""
    kinds, arguments, previous = griffe.ParameterKind, [], None
    for parameter in parameters:
        if parameter.name == "self":
            continue
        kind, text = parameter.kind, f"{parameter.name}: {parameter.annotation}"
        if previous is kinds.positional_only and kind is not previous:
            arguments.append("/")
        if kind is kinds.keyword_only and kind is not previous:
            arguments.append("*")
        if kind is kinds.var_keyword:
            text = f"**{text}"
        elif parameter.default is not None:
            text = f"{text} = {_default(parameter.default)}"
        arguments.append(text)
        previous = kind
    result = f" -> {returns}" if returns else ""
    code = f"{name}({', '.join(arguments)}){result}"
    if len(code) > _LINE_LENGTH:
        code = "\n".join([f"{name}(", *(f"    {each}," for each in arguments), f"){result}"])
    return f"```text\n{code}\n```"


def _default(value: str | griffe.Expr) -> str:
    """Return a default as text. A named constant is replaced by its value."""
    if isinstance(value, griffe.ExprName) and (constant := value.resolved):
        return str(constant.value)
    return str(value)


def _docstring(public: griffe.Object | griffe.Alias) -> griffe.Docstring:
    return public.docstring or griffe.Docstring(UNDOCUMENTED)


def _sections(public: griffe.Object) -> list[tuple[str, str | Rows]]:
    """Return the kind and the content of each section of a docstring: prose, or a table's rows."""
    sections: list[tuple[str, str | Rows]] = []
    for section in _docstring(public).parse("google", **_PARSER_OPTIONS):
        kind = section.kind.value
        if kind == "text":
            sections.append((kind, section.value))
        elif kind == "returns":
            text = " ".join(section.value[0].description.split())
            sections.append((kind, f"**Returns** {text[0].lower()}{text[1:]}"))
        elif kind in _TABLE_HEADINGS:
            sections.append((kind, {_name(row): row.description for row in section.value}))
        else:
            raise ValueError(f"The page cannot show the section {kind!r} of {public.path}.")
    return sections


def _name(row: Any) -> str:
    """Return the name of an argument or an attribute, or else the type of an exception."""
    return str(getattr(row, "name", row.annotation))


def _blocks(sections: list[tuple[str, str | Rows]]) -> Iterator[str]:
    for kind, content in sections:
        if isinstance(content, str):
            yield content
        else:
            rows = {f"`{name}`": description for name, description in content.items()}
            yield _table(_TABLE_HEADINGS[kind], "Description", rows)


def _table(left: str, right: str, rows: Rows) -> str:
    lines = [f"| {left} | {right} |", "|---|---|"]
    for name, description in rows.items():
        cell = re.sub(r"\s+", " ", description).replace("|", r"\|")
        lines.append(f"| {name} | {cell} |")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
