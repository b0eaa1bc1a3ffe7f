"""The rewrites that lean on XLA's habits, which a new JAX may change."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.compiler import fusion, programs
from pnsde_core.engine import linalg
from pnsde_core.engine.diagnostics import probe
from pnsde_core.engine.dynamics import Structure
from tests.cautions import warns


@pytest.fixture
def fresh_programs(monkeypatch):
    """Trace every program afresh. Clearing the cache would make all later tests do so too."""
    fresh = functools.cache(programs.program_of.__wrapped__)
    monkeypatch.setattr(programs, "program_of", fresh)
    yield
    assert fresh.cache_info().misses


def step(xp, k, x, y, unused):
    return {"sum": k * xp.sin(x) + y / x, "same": y, "known": 2.0, "more": [x * y, x - k, x > y]}


@pytest.mark.parametrize("lanes", [1, 8, 256])
@pytest.mark.parametrize("with_array", [False, True])
def test_one_loop_gives_what_numpy_does(lanes, with_array):
    def function(xp, k, *rest):
        return step(xp, (k * xp.arange(3.0)).sum() if with_array else k, *rest)

    arguments = 1.5, *np.random.default_rng(0).normal(size=(3, lanes))
    got = jax.jit(fusion.in_one_loop(lambda *each: function(jnp, *each)))(*arguments)
    for ours, expected in zip(*map(jax.tree.leaves, (got, function(np, *arguments))), strict=True):
        assert_allclose(ours, np.broadcast_to(expected, lanes), rtol=1e-13)


@pytest.mark.skipif(programs.HAS_OLD_GENERATOR, reason="It has no reduction to cut.")
def test_a_long_function_is_cut_into_loops_that_give_the_same(monkeypatch):
    def function(xp, x, y):
        is_larger, product = x > y, x * y
        return product, y, xp.where(is_larger, xp.sin(product) + x, y - 1)

    monkeypatch.setattr(fusion, "_LONGEST_BODY", 2)
    arguments = np.random.default_rng(0).normal(size=(2, 8))
    got = jax.jit(fusion.in_one_loop(fusion.without_repeats(functools.partial(function, jnp))))
    assert_allclose(got(*arguments), function(np, *arguments), rtol=1e-13)


@pytest.mark.parametrize(
    "model",
    [
        pn.load_model("lotka-volterra"),
        pn.parse_model("dx = x/(exp(x) - 1) dt + (2 + sign(x)) x^1.5 dW; x(0) = 1; t = 0 .. 0.01"),
        pn.SDE(
            lambda x, t, p: p["A"] @ x, lambda t, p: jnp.eye(2), [0, 1], params={"A": np.eye(2)}
        ),
    ],
)
@pytest.mark.sweep
def test_a_small_models_step_is_one_loop(model, monkeypatch, fresh_programs):
    """The other way is wrong on the old code generator, and ten times as slow on the new."""
    monkeypatch.setattr(fusion, "_reduced" if programs.HAS_OLD_GENERATOR else "_vmapped", None)
    assert Structure.for_long_steps(model).unrolled
    assert np.isfinite(pn.solve(model, pn.Solver("conditional"), 64).sample).all()


def test_this_jax_knows_every_compiler_option():
    assert programs._compiler_options() == programs.wanted_options()


def test_an_unknown_option_is_warned_of(monkeypatch):
    monkeypatch.setattr(programs, "wanted_options", lambda kernel: {"xla_cpu_of_another_day": True})
    with warns(programs.UNKNOWN_OPTION, category=UserWarning) as cautions:
        assert programs._compiler_options.__wrapped__() == {}
    assert "xla_cpu_of_another_day" in cautions[programs.UNKNOWN_OPTION]


@pytest.mark.parametrize("function", ["sin", pytest.param("sinh", marks=pytest.mark.sweep)])
def test_a_chain_of_functions_compiles_to_a_size_in_proportion(function):
    def size(n):
        chain = "".join(f"f{k + 1} = {function}(f{k}) x\n" for k in range(n))
        model = pn.parse_model(f"dx = f{n} dt + dW; x(0) = 0.1; f0 = x\n{chain}")
        program = jax.jit(probe._evaluate, static_argnums=0)
        lowered = program.lower(Structure.of(model), {}, np.zeros((64, 1)), np.zeros(64), {})
        return lowered.compile(programs.wanted_options()).as_text().count("\n")

    assert size(40) < 2.5 * size(20)


@pytest.mark.parametrize("name", ["van-der-pol", "lotka-volterra"])
@pytest.mark.sweep
def test_one_loop_and_plain_arrays_give_the_same_solution(name, monkeypatch):
    model = pn.load_model(name)
    fast = pn.solve(model, pn.Solver("conditional"), 64, 16)
    monkeypatch.setattr(linalg, "unrolls", lambda dimension, noises: False)
    plain = pn.solve(model, pn.Solver("conditional"), 64, 16)
    assert_allclose(fast.mean, plain.mean, rtol=1e-10, atol=1e-12)
    assert_allclose(fast.std, plain.std, rtol=1e-6)
