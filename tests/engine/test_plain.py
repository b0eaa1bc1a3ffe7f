"""The plain back end is the oracle of the tuned one, and takes its place where that is unsafe."""

import functools

import jax
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.compiler import fusion, kernel, programs
from pnsde_core.engine.equal_steps import tile
from tests.cautions import warns
from tests.fitting.series import VASICEK, draw, log_likelihood
from tests.server import ROOT

SLOW, RARE = pytest.mark.sweep, pytest.mark.exhaustive
FHN, CONDITIONAL = "fitzhugh-nagumo", pn.Solver("conditional")


@pytest.mark.parametrize(
    "name, solver, seed",
    [
        (FHN, pn.Solver("gaussian", "ekf1", theta=1), 3),
        pytest.param(FHN, CONDITIONAL, 3, marks=SLOW),
        pytest.param(FHN, pn.Solver("marginalised"), jax.random.key(3), marks=SLOW),
        pytest.param(FHN, pn.Solver("mixture", "ekf1", order=3), 3, marks=RARE),
        pytest.param("heston", CONDITIONAL, jax.random.PRNGKey(3), marks=RARE),
        pytest.param("sir", CONDITIONAL, 3, marks=RARE),
        pytest.param("lorenz", "shark", 3, marks=RARE),
        pytest.param("lotka-volterra", "implicit-euler", 3, marks=RARE),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*fell back")
def test_one_seed_gives_the_same_numbers_on_both(name, solver, seed, untuned):
    """The paths fill more than one group, and the last tile only in part."""

    def arrays(seed):
        solution = pn.solve(pn.load_model(name), solver, 256, 530, seed)
        return solution.mean, solution.std, solution.sample

    tuned = arrays(seed)
    untuned((fusion, "_Deduplicator"))  # Only a gradient or the tree has a use for that.
    for ours, oracle in zip(tuned, jax.jit(arrays)(seed), strict=True):
        assert_allclose(ours, oracle, rtol=1e-7, atol=1e-10)


@SLOW
def test_the_widest_tile_gives_the_same_paths():
    few, many = (pn.solve(pn.load_model(FHN), CONDITIONAL, 32, paths) for paths in (530, 4100))
    assert_allclose(many.mean[:530], few.mean, atol=1e-13)
    assert_allclose(many.std[:530], few.std, rtol=1e-7)


@pytest.fixture
def untuned(monkeypatch):
    """Return a function that asks for the plain back end, and breaks each trick of the tuned."""

    def switch(*more):
        monkeypatch.setenv("PNSDE_BACKEND", "plain")
        tricks = (tile, "_run"), (fusion, "in_one_loop"), (kernel, "set_xla_metadata")
        for module, name in (*tricks, (programs, "_compiler_options"), *more):
            monkeypatch.delattr(module, name)

    return switch


@pytest.mark.parametrize(
    "solver, steps",
    [
        (pn.Solver("gaussian"), 1100),  # That is more than a tile.
        pytest.param(pn.Solver("conditional", tolerance=1e-3), 8, marks=SLOW),
    ],
    ids=["equal steps", "a tolerance"],
)
def test_the_user_can_ask_for_the_plain_back_end(solver, steps, untuned):
    solve = functools.partial(pn.solve, pn.load_model("ornstein-uhlenbeck"), solver, steps, 2)
    tuned = solve()
    untuned()
    assert_allclose(solve().to_frame().iloc[:, 3:], tuned.to_frame().iloc[:, 3:], atol=1e-12)


@RARE
def test_a_fit_works_on_the_plain_back_end(untuned):
    untuned()
    fit = pn.fit(VASICEK, draw(rows=50), substeps=8)
    assert fit.log_likelihood == pytest.approx(log_likelihood(draw(rows=50), 2, 1, 0.5))


def test_another_device_or_a_newer_jax_is_not_tuned(monkeypatch):
    assert programs.is_tuned()
    with monkeypatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        assert not programs.is_tuned()
    monkeypatch.setattr(programs, "NEWEST_TESTED", (0, 1, 0))
    programs._warn_of_untested_jax.cache_clear()
    with warns(programs.UNTESTED_JAX, category=UserWarning):
        assert not programs.is_tuned()
    monkeypatch.setenv("PNSDE_BACKEND", "tuned")
    assert programs.is_tuned()
    monkeypatch.setenv("PNSDE_BACKEND", "fast")
    with pytest.raises(ValueError, match="'plain' or 'tuned'"):
        programs.is_tuned()


def test_the_extra_installs_the_newest_tested_jax():
    bound = ".".join(map(str, programs.NEWEST_TESTED))
    assert f'tuned = ["jax<={bound}"]' in (ROOT / "pyproject.toml").read_text(encoding="utf-8")
