"""Read texts that are built to be costly, and damaged ones, in a process with capped resources.

Each must give a model or a ModelError. One that runs away is killed, and fails the test.
"""

import contextlib
import random
import resource
import signal
from pathlib import Path

import pnsde_core as pn
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.resolve.blanks import blanks_in
from pnsde_core.language.show.typeset import latex
from tests.language.pasted_models import MODELS
from tests.tiers import IS_FULL

SECONDS_OF_CPU, MORE_BYTES = 10, 2**30
WORDS = (
    r"\frac \sqrt \sqrt[ \left( \right) \dot \ddot \mathrm{ \text{ \begin{align} \end{align} \\ \ "
    r"\dd \circ \langle \rangle \bar \sin \log_ $ $$ & { } ( ) [ ] ^ _ ' | , . = / - + ; % # d dt "
    r"dW dw x t f( V'( xi ξ corr( 0 1 2 ² ẋ ∈ ≤ .. ∘ e ∂ ∂x \partial _i Σ exp("
)
PIECES = [*WORDS.split(), " ", "\n"]


def costly():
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
    pieces = r"\frac{ \sqrt[ \dot \begin{align} \\ ( f( x' ax ξ x_ dW^ d ∂ ∂_x ∂²a/∂x d²a/dx ;x_i"
    for piece in pieces.split():
        yield "a = 1; dx = " + piece * ((MAX_CHARACTERS - 50) // len(piece)) + " dt"


def damaged(count):
    chance = random.Random(0)
    texts = [f"{model.text}\n{model.numbers}" for model in MODELS.values()]
    for _ in range(count):
        text = chance.choice(texts)
        for _ in range(chance.randint(1, 3)):
            cut, new = chance.randrange(len(text)), chance.choices(PIECES, k=chance.randint(0, 3))
            text = text[:cut] + "".join(new) + text[cut + chance.randint(0, 5) :]
        yield text


def main(count=1500 if IS_FULL else 250):
    pn.parse_model("dx = dW; x(0) = 0")
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + MORE_BYTES, resource.RLIM_INFINITY))
    for text in [*(f"{text}\nx(0) = 1" for text in costly()), *damaged(count)]:
        print(repr(text[:250]), flush=True)
        signal.setitimer(signal.ITIMER_PROF, SECONDS_OF_CPU)
        with contextlib.suppress(pn.ModelError):
            latex(pn.parse_model(text))
        blanks_in(text)


if __name__ == "__main__":
    main()
