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
from pnsde_core.engine.scheme import AdaptiveScheme, ErrorEstimate, Proposal, Scheme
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
    """This carries variables of several kinds, and says that its error is the step's length."""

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
    record = EqualStepRun(model, scheme, lambda h: None, STEPS).run(COUNT, noise_for(model))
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
def expected_with_events(monkeypatch):
    """Have the hook take ½ from x whenever it reaches 1.5, and end the path at t = ¾."""
    usual = hook.after_step

    def with_events(scheme, dynamics, step, before, proposed, bound, travel=None):
        x = linalg.entrywise(lambda x: jnp.where(x > 1.49, x - 0.5, x), proposed["x"])
        after = usual(scheme, dynamics, step, before, proposed | {"x": x}, bound)
        return after._replace(status=jnp.where(step.t_next > 0.74, Status.BLEW_UP, after.status))

    monkeypatch.setattr(hook, "after_step", with_events)
    t = np.linspace(0, 1, STEPS + 1)
    return np.where(t < 0.75, 1 + t % 0.5, np.nan)


@pytest.mark.parametrize("loop", [on_tiles, on_tree])
def test_a_loop_obeys_the_hook(loop, expected_with_events):
    states, _ = loop(clock(2), Euler("with events"))
    assert_array_equal(states["x"][0, :, 0], expected_with_events)


def test_the_fits_simulation_obeys_the_hook_too(expected_with_events):
    # No other test has these equations, so none can meet the program with the events.
    model = pn.parse_model("dsawtooth = 1 dt; sawtooth(0) = 1")
    simulation = Simulation(model, np.ones((PATHS, 1)), np.linspace(0, 1, STEPS + 1), {})
    assert_allclose(simulate(simulation, 1, [0])[0, :, 0], expected_with_events[1:])


@dataclasses.dataclass(frozen=True)
class WithCountdown(Scheme):
    """This holds x still, and carries a shared log(½ − t), which stops being finite at t = ½."""

    must_be_finite: bool

    def variables(self, model):
        countdown = Variable((), is_shared=True, must_be_finite=self.must_be_finite)
        return super().variables(model) | {"countdown": countdown}

    def advance(self, dynamics, args, state, step):
        return Proposal({"countdown": jnp.log(0.5 - step.t_next)})

    def growth(self, args, h):
        return None


@pytest.mark.parametrize("must_be_finite, lost_at", [(True, 0.5), (False, np.inf)])
def test_a_shared_variable_is_kept_once_and_may_end_the_paths(must_be_finite, lost_at):
    record = EqualStepRun(clock(2), WithCountdown(must_be_finite), lambda h: None, STEPS).run(COUNT)
    assert_allclose(record.states["countdown"][:, :4], [[0, *np.log([3 / 8, 2 / 8, 1 / 8])]])
    assert_array_equal(record.losses.at, lost_at)


def test_a_simulation_restarts_each_uneven_gap_where_it_is_told():
    model, times = pn.parse_model("dx = -x dt; x(0) = 1"), np.array([0, 0.1, 0.2, 0.5, 0.61])
    restarts = np.random.default_rng(0).standard_normal((PATHS, 4, 1))
    # This many substeps fill several tiles.
    x = simulate(Simulation(model, restarts[:, 0], times, {}), 400, [0], restarts=restarts)
    assert_allclose(x, restarts * np.exp(-np.diff(times))[:, None], rtol=1e-12)
