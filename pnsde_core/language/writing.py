"""Write a typed model's current values back into its text, and leave the rest as it was typed."""

from pnsde_core.language.pieces import Piece
from pnsde_core.language.typed import TypedModel


def current_text(model: TypedModel) -> str:
    reading, declared = model.reading, model.reading.declared
    edits: list[tuple[Piece, str]] = []
    for name, node in reading.parameters.items():
        if model.written_value(node) != model.params[name]:
            edits.append((declared.definitions[name].right, number_text(model.params[name])))
    for equation in reading.equations:
        time, name = equation.initial_time, equation.coordinate
        if time is not None and model.written_value(time) != model.t0:
            edits.append((declared.initial[name].left, f"{name}({number_text(model.t0)})"))

    lines = reading.text.split("\n")
    if tuple(map(model.written_value, reading.span)) != (model.t0, model.t1):
        span = f"{number_text(model.t0)} .. {number_text(model.t1)}"
        if declared.span is None or declared.span.until is None:
            lines.insert(len(lines) - (lines[-1] == ""), f"t = {span}")
        else:
            edits.append((declared.span.right._replace(end=declared.span.until.end), span))

    # From the right, so that an edit does not move the columns of the next.
    for piece, text in sorted(edits, key=lambda edit: edit[0].start, reverse=True):
        line = lines[piece.start.line - 1]
        lines[piece.start.line - 1] = (
            line[: piece.start.column - 1] + text + line[piece.end.column - 1 :]
        )
    return "\n".join(lines)


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
