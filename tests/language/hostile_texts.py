"""This script reads costly texts and damaged ones, in a process whose resources are capped.

Each must give a model, a question or a ModelError. One that runs away is killed, and fails the
test. The script's argument is the number of damaged texts.
"""

import contextlib
import functools
import itertools
import random
import resource
import signal
import sys
from pathlib import Path

import numpy as np

import pnsde_core as pn
from pnsde_core.language.limits import MAX_CHARACTERS, MAX_QUESTION_CHARACTERS
from pnsde_core.language.parse import statements
from pnsde_core.language.question.reading import read_question
from pnsde_core.language.resolve.blanks import blanks_in
from pnsde_core.language.show.typeset import latex
from tests.language.pasted_models import MODELS

SECONDS_OF_CPU, MORE_BYTES = 5, 2**30  # The first is for each text, and the second for them all.
WORDS = (
    r"\frac \sqrt \sqrt[ \left( \right) \dot \ddot \mathrm{ \text{ \begin{align} \end{align} \\ \ "
    r"\dd \circ \langle \rangle \bar \sin \log_ $ $$ & { } ( ) [ ] ^ _ ' | , . = / - + ; % # d dt "
    r"dW dw x t f( V'( xi ξ corr( 0 1 2 ² ẋ ∈ ≤ .. ∘ e ∂ ∂x \partial _i Σ exp( "
    r"when : < > or stop"
)
WITH_EVENTS = (
    "when x > 1: x = -x, y = y + a\nwhen x < -2 or f(y) ≥ 9: stop\n"
    "dx = dW; dy = x dt; x(0) = 0; y(0) = 0; a = 2; f(u) = u sin(u)"
)
PIECES = [*WORDS.split(), " ", "\n"]


def costly():
    """Yield texts that try to blow up: towers of functions, and one token repeated to the limit."""

    def tower(level, count, first="f0(u) = sin(u) u"):
        levels = (level.format(k=k + 1, f=f"f{k}") for k in range(count))
        return "\n".join([f"dx = f{count}(x) dt", first, *levels])

    yield tower("f{k}(u) = {f}({f}(u))", 60)
    yield tower("f{k}(u) = {f}(u) + {f}(2u)", 300)
    yield tower("f{k}(u) = {f}(u)", 490)
    yield tower("f{k}(u) = {f}'(u) {f}(u)", 60)
    yield f"dx = {'f(' * 38}x{')' * 38} dt; f(u) = u u u u"
    yield "dx = f" + "'" * 5000 + "(x) dt; f(u) = exp(sin(u))"
    yield "dx = ∂⁴f99/∂x⁴ dt; f0 = x" + "".join(f"; f{k + 1} = f{k} sin(f{k})" for k in range(99))
    yield "dx = f300 dt; f0 = x" + "".join(
        f"; f{k + 1} = (f{k} + x) f{k} x/(exp(f{k} + f{k}) - 1)" for k in range(300)
    )
    yield "dx = f300 dt; f0 = dW" + "".join(f"; f{k + 1} = f{k} + f{k}" for k in range(300))
    yield "i = 1" + " " * (MAX_CHARACTERS - 50)
    yield (
        "dx = "
        + " + ".join(f"x dW{k}" for k in range(50))
        + "".join(f"\ncorr(W{j}, W{k}) = 0.01" for k in range(38) for j in range(k))
    )
    yield "dx = dW" + "; when x > 2: x = 0; a = 1" * 700
    yield "dx = dW; when " + "x > 2 or " * 2000 + "x > 2: stop"
    yield "dx = dW; when x > 2: " + "x = x, " * 2500
    yield "dx = dW" + ", when x:" * 2000
    pieces = r"\frac{ \sqrt[ \dot \begin{align} \\ ( f( x' ax ξ x_ dW^ d ∂ ∂_x ∂²a/∂x d²a/dx ;x_i"
    for piece in pieces.split():
        yield "a = 1; dx = " + piece * ((MAX_CHARACTERS - 50) // len(piece)) + " dt"


def damaged(texts, count):
    """Yield some of these texts, each with a few random edits."""
    generator = random.Random(0)
    for _ in range(count):
        text = generator.choice(texts)
        for _ in range(generator.randint(1, 3)):
            cut, new = (
                generator.randrange(len(text)),
                generator.choices(PIECES, k=generator.randint(0, 3)),
            )
            text = text[:cut] + "".join(new) + text[cut + generator.randint(0, 5) :]
        yield text


def questions(count):
    """Yield questions that try to blow up, and then ordinary ones with a few random edits."""
    for form in ["0 < ({}) < 1", "f({})", "f'({})", "not {}", "max({}, x)", "1 - 2 ({})", "x({})"]:
        for text, levels in itertools.product(["1", "max(x)"], [5, 18, 36, 100]):
            for _ in range(levels):
                text = form.format(text)
            yield f"{text} > a"
    for piece in r"( x( max( time(x> count(x>1)+ x< x>0∧ \quad \frac{ x' ∂ mean(t) or".split():
        yield piece * (MAX_QUESTION_CHARACTERS // len(piece) - 1) + "x"
    texts = ["exp(-a) max(x - 1, 0) (min(x) > -1)", "time(x > 1 or not f(x) < a) < x(0.5)"]
    texts += ["count(x > 1) == 0 and 0 < mean(x > 0) < integral(x^2)"]
    yield from damaged(texts, count)


def remembering_last(parse):
    """Return a `parse` that gives the last text's document or error again without the work.

    `parse_model` and `blanks_in` both start by parsing, which is most of this script's time.
    """

    @functools.lru_cache(maxsize=1)
    def outcome(text):
        try:
            return parse(text)
        except pn.ModelError as error:
            return error

    def remembered(text):
        if isinstance(result := outcome(text), pn.ModelError):
            raise result
        return result

    return remembered


def main(count):
    statements.parse = remembering_last(statements.parse)
    pn.parse_model("dx = dW; x(0) = 0")
    bytes_in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (bytes_in_use + MORE_BYTES, resource.RLIM_INFINITY))
    texts = [f"{model.text}\n{model.numbers}" for model in MODELS.values()] + [WITH_EVENTS] * 5
    for text in [*(f"{text}\nx(0) = 1" for text in costly()), *damaged(texts, count)]:
        print(repr(text[:250]), flush=True)
        signal.setitimer(signal.ITIMER_PROF, SECONDS_OF_CPU)
        with contextlib.suppress(pn.ModelError):
            latex(pn.parse_model(text))
        blanks_in(text)
    model = pn.parse_model(WITH_EVENTS)
    for text in questions(count):
        print(repr(text[:250]), flush=True)
        signal.setitimer(signal.ITIMER_PROF, SECONDS_OF_CPU)
        with contextlib.suppress(pn.ModelError):
            question = read_question(model, text)
            unknown = np.full((len(question.statistics), 1), np.inf)
            assert question.latex and question.bounds(model, -unknown, unknown)


if __name__ == "__main__":
    main(int(sys.argv[1]))
