"""Both loops run any scheme from what it declares, and call the same hook after each step."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pnsde_core.engine import hook, linalg
from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.engine.hook import Status
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.scheme import AdaptiveScheme, ErrorEstimate, Proposal
from pnsde_core.engine.state import Kept, Start, Variable
from pnsde_core.engine.tree.controller import Controller
from pnsde_core.engine.tree.nodes import Forest, keys_of
from pnsde_core.engine.tree.walker import Walk, Walker
from pnsde_core.fitting.simulation.paths import PATHS, Simulation, simulate

STEPS, COUNT = 8, 3


def clock(d):
    """Return a model in which each coordinate is 1 + t."""
    return pn.SDE(lambda x, t: jnp.ones(d), lambda t: jnp.zeros((d, 1)), np.ones(d))


@dataclasses.dataclass(frozen=True)
class Euler(AdaptiveScheme):
    """This carries a variable of each kind, and says that its error is the step's length."""

    tag: str = ""  # Another tag compiles another program.

    def variables(self, model):
        d = model.dimension
        return super().variables(model) | {
            "before": Variable((d,), Start.X0),
            "outer": Variable((d, d)),
            "squares": Variable((), kept=Kept.AT_THE_END),
            "unread": Variable((2,), Start.NORMALS, Kept.NEVER),
        }

    def fastest_rate(self, dynamics, x, t):
        return jnp.float64(0)

    def advance(self, dynamics, args, state, step):
        x = state["x"]
        y = x + step.h * dynamics.drift(x, step.t)
        squares = state["squares"] + step.B @ step.B
        after = {"x": y, "before": x, "outer": linalg.outer(x, y), "squares": squares}
        return Proposal(after, ErrorEstimate(step.h**2, y, y, np.True_, np.False_))


def noise_for(model):
    return Parabolas.draw(np.random.default_rng(0), model, STEPS, COUNT)


def walk(model, scheme, controller):
    forest = Forest(STEPS, 1.0, noise_for(model), keys_of(0, COUNT))
    walker = Walker(model, forest, np.arange(STEPS, 2 * STEPS), bound=1e12, budget=10_000)
    return walker.run(Walk(scheme, np.arange(COUNT), np.tile(model.x0, (COUNT, 1)), controller))


def on_tiles(model, scheme):
    record = EqualStepRun(model, scheme, None, STEPS).run(COUNT, noise_for(model))
    return record.states, record.totals["squares"]


def on_tree(model, scheme):
    reported, last = walk(model, scheme, Controller.equal_steps(0, COUNT, model.dimension))
    return reported.state, last.state["squares"]


@pytest.mark.parametrize("d", [2, 5])  # Only the first is unrolled.
@pytest.mark.parametrize("loop", [on_tiles, on_tree])
def test_a_loop_keeps_what_a_scheme_declares(loop, d):
    model = clock(d)
    states, squares = loop(model, Euler())
    x = np.broadcast_to(1 + np.linspace(0, 1, STEPS + 1)[:, None], (COUNT, STEPS + 1, d))
    assert_array_equal(states["x"], x)
    assert_array_equal(states["before"], x[:, [0, *range(STEPS)]])
    assert_array_equal(states["outer"][:, 0], np.zeros((COUNT, d, d)))
    assert_array_equal(states["outer"][:, 1:], np.einsum("nki,nkj->nkij", x[:, :-1], x[:, 1:]))
    assert_allclose(squares, (noise_for(model).B ** 2).sum(axis=(1, 2)), rtol=1e-14)
    assert "unread" not in states


@pytest.mark.parametrize("epsilon, level", [(1.0, 0), (0.01, 4), (0.001, 7)])
def test_the_controller_takes_the_longest_step_whose_error_is_allowed(epsilon, level):
    """The range is 1, so a step must be no longer than ε."""
    adapts = np.ones(COUNT, bool)
    controller = Controller.equal_steps(20, COUNT, 2)._replace(
        epsilon=np.full(COUNT, epsilon), ranges=np.ones((COUNT, 2)), adapts=adapts
    )
    assert_array_equal(walk(clock(2), Euler(), controller).last.steps, STEPS << level)


def test_equal_steps_on_the_tree_take_every_node_of_their_level():
    last = walk(clock(2), Euler(), Controller.equal_steps(3, COUNT, 2)).last
    assert_array_equal(last.steps, STEPS << 3)
    assert_array_equal(last.status, Status.FINE)


@pytest.fixture
def reset_at_three_halves(monkeypatch):
    """Have the hook take ½ from x whenever it reaches 1.5."""
    usual = hook.after_step

    def resetting(variables, state, bound):
        x = linalg.entrywise(lambda x: jnp.where(x >= 1.5, x - 0.5, x), state["x"])
        return usual(variables, state | {"x": x}, bound)

    monkeypatch.setattr(hook, "after_step", resetting)
    return 1 + np.linspace(0, 1, STEPS + 1) % 0.5


@pytest.mark.parametrize("loop", [on_tiles, on_tree])
def test_a_loop_goes_on_from_what_the_hook_returns(loop, reset_at_three_halves):
    states, _ = loop(clock(2), Euler("with a reset"))
    assert_array_equal(states["x"][0, :, 0], reset_at_three_halves)


def test_the_fits_simulation_calls_the_hook_too(reset_at_three_halves):
    # No other test has these equations, so none can meet the program with the reset.
    model = pn.parse_model("dsawtooth = 1 dt; sawtooth(0) = 1")
    simulation = Simulation(model, np.ones((PATHS, 1)), np.linspace(0, 1, STEPS + 1))
    assert_allclose(simulate(simulation, 1, [0])[0, :, 0], reset_at_three_halves[1:])


def test_a_simulation_restarts_each_uneven_gap_where_it_is_told():
    model, times = pn.parse_model("dx = -x dt; x(0) = 1"), np.array([0, 0.1, 0.2, 0.5, 0.61])
    restarts = np.random.default_rng(0).standard_normal((PATHS, 4, 1))
    # So many substeps fill several tiles.
    x = simulate(Simulation(model, restarts[:, 0], times), 400, [0], restarts=restarts)
    assert_allclose(x, restarts * np.exp(-np.diff(times))[:, None], rtol=1e-12)
