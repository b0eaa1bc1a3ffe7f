"""This module writes a typed model's current values back into its text."""

from pnsde_core.language.errors import Source
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.parse.as_written import Piece
from pnsde_core.language.resolve.reader import Reading
from pnsde_core.language.text import wikipedia
from pnsde_core.language.text.words import blank_comments


def current_text(model: TypedModel) -> str:
    """Return the model's text with its current parameters, start and time span.

    Only values that have changed are rewritten. All else, comments included, stays as it was typed.
    """
    reading, declared = model.reading, model.reading.declared
    edits: list[tuple[Piece, str]] = []
    for name, node in reading.parameters.items():
        if model.written_value(node) != model.params[name]:
            edits.append((declared.definitions[name].right, number_text(model.params[name])))
    added = []
    for equation, start in zip(reading.equations, model.x0, strict=True):
        time, name = equation.initial_time, equation.coordinate
        if model.written_value(equation.initial) != start:
            if name in declared.initial:
                edits.append((declared.initial[name].right, number_text(start)))
            else:
                added.append(f"{name}({number_text(model.t0)}) = {number_text(start)}")
        if time is not None and model.written_value(time) != model.t0:
            edits.append((declared.initial[name].left, f"{name}({number_text(model.t0)})"))

    text = reading.text
    if tuple(map(model.written_value, reading.span)) != (model.t0, model.t1):
        span = f"{number_text(model.t0)} .. {number_text(model.t1)}"
        if declared.span is None or declared.span.until is None:
            added.append(f"t = {span}")
        else:
            ends = (declared.span.right, model.t0), (declared.span.until, model.t1)
            edits += [(piece, number_text(time)) for piece, time in ends]

    # A formula from Wikipedia loses its copies if it changes, as they would no longer match it.
    source = Source(text)
    places = [source.offset(piece.start) for piece, _ in edits]
    formulas = wikipedia.formulas(blank_comments(text))
    changed = (f for f in formulas if any(f.opening < at < f.closing for at in places))
    text = wikipedia.without_copies(text, changed)

    # The last edit is made first, so that no edit moves the place of the next.
    for piece, new in sorted(edits, key=lambda edit: edit[0].start, reverse=True):
        text = text[: source.offset(piece.start)] + new + text[source.offset(piece.end) :]
    return text + "".join(f"{line}\n" if text.endswith("\n") else f"\n{line}" for line in added)


def title_of(reading: Reading) -> str:
    """Return a model's title, which is its first comment or else its first equation."""
    first = next(iter(reading.declared.equations.values()))
    return reading.title or f"{first.left.text} = {first.right.text}"


def number_text(value: float) -> str:
    """Return the shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
