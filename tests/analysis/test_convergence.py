import functools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import linregress

import pnsde_core as pn
from pnsde_core.analysis.convergence import power_laws, references
from pnsde_core.analysis.convergence import study as module

FHN = pn.load_model("fitzhugh-nagumo")

# Slope and intercept of the strong local and strong global errors on FitzHugh–Nagumo, measured
# with an independent prototype on 20,000 paths for h = 2⁻⁴ … 2⁻¹⁰.
ORDERS = [
    ("euler-maruyama", False, (1.58, 0.80), (1.00, 0.30)),
    (pn.Solver("gaussian", "ekf0"), False, (1.47, 0.20), (0.94, 0.00)),
    (pn.Solver("gaussian", "ekf1"), False, (1.58, 0.37), (0.98, -0.22)),
    (pn.Solver("mixture", "ekf0"), True, (1.47, 0.20), (0.95, 0.08)),
    (pn.Solver("mixture", "ekf1"), False, (1.59, 0.32), (0.92, 1.5)),
    (pn.Solver("mixture", "ekf0", variant="drift_only"), False, (1.57, 0.06), (1.02, -0.31)),
    (pn.Solver("mixture", "ekf1", variant="drift_only"), False, (1.58, 0.13), (0.97, -0.55)),
]


@functools.cache
def study_of_orders(draws):
    solvers = [solver for solver, by_draws, *_ in ORDERS if by_draws == draws]
    solvers += [pn.Solver("marginalised")] * draws
    return pn.convergence(FHN, solvers, 2 ** np.arange(4, 11), paths=6144, mixture_draws=draws)


def fit(study, solver, measure):
    name = next(name for name, other in study.solvers.items() if other == solver)
    return study.fits.set_index(["solver", "measure"]).loc[name, measure]


def errors(study, measure):
    return study.errors[study.errors["measure"] == measure]


@pytest.mark.parametrize("solver, draws, local, overall", ORDERS, ids=str)
@pytest.mark.statistical
def test_strong_orders_and_levels(solver, draws, local, overall):
    for measure, (slope, intercept) in (("strong local", local), ("strong global", overall)):
        line = fit(study_of_orders(draws), solver, measure)
        assert line["slope"] == pytest.approx(slope, abs=0.05)
        # The level in the middle of the range. The wrong sign of I would add 0.69 to it.
        middle = np.log(2.0**-7)
        level = line["slope"] * middle + line["intercept"]
        assert level == pytest.approx(slope * middle + intercept, abs=0.12)


@pytest.mark.statistical
def test_weak_orders():
    for solver, draws in (("euler-maruyama", False), (pn.Solver("marginalised"), True)):
        assert fit(study_of_orders(draws), solver, "weak")["slope"] == pytest.approx(1, abs=0.1)
    points = errors(study_of_orders(False), "weak").query("solver == 'Gaussian EKF0'")
    clear = points["error"] > 2 * points["standard_error"]
    assert clear.iloc[0] and not clear.all()
    assert (points["status"] == "fitted").equals(clear)
    assert fit(study_of_orders(False), pn.Solver("gaussian"), "weak")["points"] == clear.sum()


@pytest.mark.statistical
def test_the_reference_has_order_one_and_a_half():
    model = pn.parse_model(
        "dx = (y - x^3) dt + cos(3t) dW1 + 0.3 dW3\ndy = -sin(3x) dt + t dW2\n"
        "x(0.3) = 0.5\ny(0.3) = 0\nt = 0.3 .. 1.3"
    )
    study = pn.convergence(model, ["shark"], [64, 128, 256, 512], paths=512)
    assert 1.45 < fit(study, "shark", "strong global")["slope"] < 2


@pytest.mark.statistical
def test_mixture_ekf1_on_the_double_well_converges_only_with_drift_only():
    paper, ours = (pn.Solver("mixture", "ekf1", variant=v) for v in ("paper", "drift_only"))
    study = pn.convergence(pn.load_model("double-well"), [paper, ours], [64, 256, 1024], 1000)
    assert (errors(study, "strong global").query("solver == 'Mixture EKF1'")["error"] > 0.7).all()
    assert fit(study, paper, "strong global")["slope"] < 0.1
    assert fit(study, ours, "strong global")["slope"] == pytest.approx(1, abs=0.1)


@pytest.mark.statistical
def test_marginalised_ekf1_is_biased_only_in_the_papers_variant():
    solvers = [pn.Solver("marginalised", "ekf1", variant=v) for v in ("paper", "drift_only")]
    paper, ours = errors(pn.convergence(FHN, solvers, [64], 4000), "weak")["error"]
    assert paper > 0.3
    assert ours < 0.01


@pytest.mark.parametrize("numbers_per_chunk", [2**22, 2**17])
def test_errors_against_a_computation_by_hand(monkeypatch, numbers_per_chunk):
    monkeypatch.setattr(references, "_NUMBERS_PER_CHUNK", numbers_per_chunk)
    shares, solver = [], pn.Solver("gaussian")
    study = pn.convergence(FHN, [solver], [20, 32, 50], paths=700, seed=3, progress=shares.append)
    assert shares == [0, 512 / 700, 1]

    fine = pn.sample_brownian(FHN, study.reference_steps, 700, seed=3)
    factor = fine.steps // 20
    truth = pn.reference(FHN, fine)[:, ::factor]
    x = pn.solve(FHN, solver, brownian=fine.coarsen(factor), seed=3).sample
    distance = np.linalg.norm(x - truth, axis=2)
    moments = [np.einsum("ni,nj->nij", v[:, -1], v[:, -1]) for v in (x, truth)]
    gap = moments[0] - moments[1]
    rows = study.errors.query("steps == 20")
    assert_allclose(rows["error"], [*distance[:, [1, -1]].mean(0), np.linalg.norm(gap.mean(0))])
    spread = [*distance[:, [1, -1]].std(0, ddof=1), np.sqrt(gap.var(0, ddof=1).sum())]
    assert_allclose(rows["standard_error"], np.array(spread) / np.sqrt(700))

    points = errors(study, "strong global")
    line = linregress(np.log(points["h"]), np.log(points["error"]))
    residual = line.stderr * np.sqrt(3 * np.log(points["h"]).var(ddof=0))
    ours = fit(study, solver, "strong global")[["slope", "intercept", "residual_std", "r_squared"]]
    assert_allclose(ours.astype(float), [line.slope, line.intercept, residual, line.rvalue**2])


def test_the_papers_reference_is_an_option():
    shark, euler = (
        pn.convergence(FHN, [pn.Solver()], [16, 64], 500, reference=name)
        for name in ("shark", "euler-maruyama")
    )
    assert euler.reference_steps == 64**2
    assert euler.reference_error > 10 * shark.reference_error
    assert_allclose(*(errors(s, "strong global")["error"] for s in (shark, euler)), rtol=0.2)


def test_memory_does_not_grow_with_the_number_of_paths():
    def peak(paths):
        tracemalloc.start()
        pn.convergence(FHN, ["euler-maruyama"], [16], paths)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(32_768) < 2 * peak(4096)


def test_diverged_paths_are_counted_and_left_out():
    study = pn.convergence(pn.load_model("stiff"), [pn.Solver()], [32, 256, 512], paths=50)
    points = errors(study, "strong global")
    assert points["diverged"].tolist() == [50, 0, 0]
    assert points["status"].tolist() == ["diverged", "fitted", "fitted"]
    with pytest.raises(pn.DivergenceError, match="The reference failed"):
        pn.convergence(pn.parse_model("dx = x^2 dt\nx(0) = 2"), ["shark"], [8], paths=2)


def test_rounding_errors_get_no_order():
    study = pn.convergence(pn.parse_model("dx = dW\nx(0) = 0"), [pn.Solver()], [4, 8, 16], 8)
    assert set(study.errors["status"]) == {"exact to rounding"}
    assert study.fits["slope"].isna().all()


def test_solvers_that_differ_only_in_their_prior_stay_apart():
    study = pn.convergence(FHN, [pn.Solver(theta=0), pn.Solver(theta=5)], [16], paths=8)
    assert errors(study, "strong global").groupby("solver")["error"].first().nunique() == 2


@pytest.mark.parametrize(
    "solvers, steps, paths, message",
    [
        ([], [16], 10, "at least one Solver"),
        (pn.Solver(), [16], 10, "must be a list"),
        (["huen"], [16], 10, "Did you mean 'heun'"),
        (["shark"], 16, 10, "must list numbers of steps"),
        (["shark"], [0], 10, "at least 1"),
        (["shark"], [16], 1, "at least 2"),
    ],
)
def test_bad_input(solvers, steps, paths, message):
    with pytest.raises(ValueError, match=message):
        pn.convergence(FHN, solvers, steps, paths)


def test_a_slopes_standard_error_matches_its_scatter():
    rng, h = np.random.default_rng(0), np.array([0.1, 0.05])
    noisy = h * (1 + 0.1 * rng.normal(size=(2000, 2)))
    lines = [power_laws.line(h, errors, 0.1 * h) for errors in noisy]
    slopes, standard_errors = np.transpose([(line["slope"], line["slope_error"]) for line in lines])
    assert np.median(standard_errors) == pytest.approx(slopes.std(), rel=0.05)
    h, errors = np.array([0.4, 0.2, 0.1, 0.05]), np.array([0.5, 0.2, 0.13, 0.04])
    expected = linregress(np.log(h), np.log(errors)).stderr
    assert power_laws.line(h, errors, 0 * h)["slope_error"] == pytest.approx(expected)


def test_an_unstable_step_that_stays_finite_is_pointed_out():
    model = pn.parse_model("dx = -100 x dt + dW\nx(0) = 1")
    study = pn.convergence(model, [pn.Solver(), pn.Solver("mixture", "ekf1")], [45, 90], paths=9)
    assert errors(study, "weak")["unstable"].tolist() == [True, False, False, False]
    caution = module.cautions(study)[0]
    assert caution.code == module.UNSTABLE_IN_FIT and "EKF0" in caution and "h = 0.0222" in caution
