"""This is the public way to ask a model a question."""

from collections.abc import Callable, Iterator

from pnsde_core import validation
from pnsde_core.cautions import warn
from pnsde_core.compiler.tracers import require_untraced
from pnsde_core.engine.randomness import Seed, checked_seed
from pnsde_core.language.question.reading import read_question
from pnsde_core.models.sde import SDE, require_model
from pnsde_core.questions.answer import Answer, Request, answers_to, cautions_of
from pnsde_core.questions.plan import default_budget
from pnsde_core.solvers.tolerance.progress import bar

_FEWEST_STEPS = 10_000  # Fewer would not finish the first few paths.


def ask(
    model: SDE,
    question: str,
    *,
    accuracy: float | None = None,
    seed: Seed = 0,
    max_steps: int | None = None,
    progress: Callable[[float, Answer], object] | None = None,
) -> Answer:
    """Return the mean of a question over the model's paths, with its sampling and steps' errors.

        ask(model, "max(x) > 1")                                 # A probability.
        ask(model, "exp(-r) max(S - 100, 0) (min(S) > 90)")      # A barrier option.

    The solver chooses its own steps, and finds the crossings between them. The method is this
    project's addition, on numerical evidence.

    Args:
        model: The SDE, which may have events.
        question: A formula in the model's names. `x` is the value at the end or where the path
            stopped, and `x(2.5)` at a time. `max`, `min`, `mean` and `integral` run over the path.
            `time(x > 1)` is when that first holds, and `count(v > 30)` how often that event fires.
            A comparison is 1 or 0, and takes `and`, `or` and `not`.
        accuracy: The interval's half-width to aim for. By default it is 0.005 for a probability,
            and else 1% of the mean of the values' sizes.
        seed: Fixes the Brownian paths, and so the answer.
        max_steps: About the most steps that all paths may take together. The default is 67 million
            for the smallest models, and fewer for larger ones.
        progress: Called after each batch of paths, with the share done and the running answer. By
            default a long run draws a bar on standard error.

    Raises:
        ModelError: If the question cannot be read. It has the place in the question's text.

    Each finding that is a warning is also a `RuntimeWarning`. There is one if the answer is only a
    bound, if the accuracy is out of reach, or if a few paths make most of the variance.
    """
    validation.progress_function(progress)
    with bar() as draw:
        for answer in answers(model, question, accuracy=accuracy, seed=seed, max_steps=max_steps):
            if progress:
                progress(answer.share_done, answer)
            else:
                draw(answer.sentence.removesuffix("."), answer.share_done)
    warn(cautions_of(answer))
    return answer


def answers(
    model: SDE,
    question: str,
    *,
    accuracy: float | None = None,
    seed: Seed = 0,
    max_steps: int | None = None,
) -> Iterator[Answer]:
    """Check the arguments of `ask`, and return its running answers. These warn of nothing."""
    model = require_model(model)
    require_untraced("The seed", seed)
    if accuracy is not None:
        accuracy = validation.positive_number("accuracy", accuracy)
    if max_steps is not None:
        max_steps = validation.whole_number("max_steps", max_steps, least=_FEWEST_STEPS, most=2**53)
    budget = max_steps or default_budget(model)
    return answers_to(
        Request(model, read_question(model, question), accuracy, checked_seed(seed), budget)
    )
