"""These tests hold what programs and stored files rely on.

Add to them, but do not change what they expect.
"""

import inspect
import math
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.state import lesson_files
from pages.state.catalogue import PAGES
from pnsde_core.cli.commands import full_parser
from tests.pages.state.test_links import EVERYTHING, opened

STORED = Path(__file__).with_name("stored")
DECAY = pn.parse_model("dx = -k x dt + sigma dW; x(0) = 1; k = 1; sigma = 0.5")

SIGNATURES = {
    "SDE": "drift diffusion x0 t0 t1 params names calculus events",
    "Event": "level reset name",
    "ask": "model question accuracy seed max_steps progress",
    "Brownian": "B I",
    "Solver": "algorithm linearisation theta eta measurement_noise variant",
    "load_model": "name",
    "parse_model": "text",
    "read_model": "path",
    "solve": "model solver steps paths seed brownian x0",
    "sample_brownian": "model steps paths seed given",
    "reference": "model brownian method x0",
    "calibrate": "solution method",
    "z_scores": "solution truth",
    "coverage": "z level",
    "z_ratio": "z",
    "transition": "model solver x t step",
    "transition_log_density": "model solver x t step x_next",
    "convergence": "model solvers steps paths seed reference mixture_draws progress",
    "check": "model tolerance seed",
    "read_series": "path time date_order decimal repeats missing sheet",
    "fit": "model data free columns time_unit observation_noise solver substeps progress",
    "log_likelihood": "model data substeps columns time_unit observation_noise solver start",
    "plot": "result truth view coordinates step brownian euler",
}
RESULTS = (
    "Answer Fit Solution Study Report Finding ModelError DivergenceError DivergenceWarning".split()
)


def test_the_public_names_and_arguments():
    assert set(pn.__all__) == {*SIGNATURES, *RESULTS}
    for name, arguments in SIGNATURES.items():
        assert " ".join(inspect.signature(getattr(pn, name)).parameters).startswith(arguments)


def test_the_page_addresses():
    addresses = "start trajectories one-step calibration convergence transition model check lessons"
    assert set(addresses.split()) <= PAGES.keys()
    assert "data" in PAGES
    assert "ask" in PAGES


def test_model_format_1():
    model = pn.read_model(STORED / "model-format-1.sde")
    assert (model.names, model.x0.tolist(), model.t0, model.t1) == (("X", "y"), [0.1, 4], 1, 3)
    r = math.hypot(0.1, 4) * math.exp(-2) + math.pi
    drift = [2 * (8 / 3 - 0.1), r - 9.81 / 2 * math.sin(4) + 0.005 - 16]
    assert_allclose(model.drift(model.x0, 2.0, model.params), drift)
    assert_allclose(model.diffusion(2.0, model.params), [[0.5**0.5, 0, 0], [0, 1, 0.5]])


def test_model_format_1_in_pasted_notations():
    model = pn.read_model(STORED / "model-format-1-pasted.sde")
    assert (model.names, model.calculus) == (("S", "x", "x′", "y"), "stratonovich")
    assert_allclose(model.drift(model.x0, 0.0, model.params), [-22, 3, -2, 0])
    noise = model.diffusion(model.x0, 0.0, model.params)
    covariance = [[1, 0, 0, 1.2], [0, 0, 0, 0], [0, 0, 1 / 16, 0], [1.2, 0, 0, 4]]
    assert_allclose(noise @ noise.T, covariance)


def test_link_format_1():
    assert opened((STORED / "link-format-1.txt").read_text().strip()) == (EVERYTHING, [])
    set_by_a_bare_link = {k: v for k, v in opened("v=1")[0].as_dict().items() if v}
    assert set_by_a_bare_link == {
        "model": "fitzhugh-nagumo",
        "algorithm": "mixture",
        "linearisation": "ekf0",
        "variant": "paper",
        "eta": 1,
        "steps": 32,
        "band": "fixed",
        "stage": "parabola",
        "step": 4,
        "view": "path",
        "compare": ("euler-maruyama", "shark", "gaussian.ekf1.paper"),
        "coarsest": 16,
        "finest": 256,
        "paths": 4096,
        "reference": "shark",
        "tolerance": 0.01,
    }


def test_link_format_1_with_pins():
    settings, ignored = opened((STORED / "link-format-1-pins.txt").read_text().strip())
    assert not ignored
    assert settings.viewing.pins == (
        ("mixture", "ekf1", "drift_only", 2, 0.5, 64, "local"),
        ("gaussian", "ekf0", "paper", 0, 1, 32, "fixed"),
    )


def test_link_format_1_with_a_fit():
    settings, ignored = opened((STORED / "link-format-1-fit.txt").read_text().strip())
    assert not ignored
    fitting = settings.fitting
    assert (fitting.data, fitting.gap, fitting.fixed) == ("lynx-hare", 0.5, ("s", "eps"))
    assert (fitting.noise, fitting.density, fitting.substeps) == ("fit", "euler-maruyama", 4)


def test_lesson_format_1_with_a_marked_prediction():
    lesson = lesson_files.parse((STORED / "lesson-format-1-marked.md").read_text(encoding="utf-8"))
    assert lesson.predictions == ["Both", "Only EKF1, which uses the Jacobian", "Neither"]
    assert list(lesson.right) == lesson.predictions[1:2]


def test_lesson_format_1():
    lesson = lesson_files.parse((STORED / "lesson-format-1.md").read_text(encoding="utf-8"))
    assert lesson.title == "EKF0 against EKF1 on a stiff model"
    assert lesson.predictions == ["Both", "Only EKF1, which uses the Jacobian", "Neither"]
    third = lesson.experiments[2]
    assert (third.address, third.settings.solving.steps) == ("trajectories", 128)
    assert lesson.answer.startswith("**Only EKF1.**")
    assert lesson.slider is None


def test_lesson_format_1_with_a_slider():
    lesson = lesson_files.parse((STORED / "lesson-format-1-slider.md").read_text(encoding="utf-8"))
    assert lesson.slider.values == ("16", "32", "64", "128", "256", "512")
    error, widths = lesson.slider.frames[2]
    assert (error.view, error.quoted, widths.view) == ("error", ("width", "error"), "widths")
    settings = error.experiment.settings
    assert (settings.solving.steps, settings.viewing.band) == (64, "mle")
    assert [each.label for each in lesson.further] == ["The paper's figure"]


def test_the_names_of_released_lessons():
    """Links hold them, and a lecturer's file replaces the one of its name."""
    names = (
        "1-two-kinds-of-randomness 2-why-a-parabola 3-theta-and-eta 4-stiffness "
        "5-strong-and-weak-order 6-reading-z-scores 7-calibration 8-marginalising "
        "9-what-a-parabola-cannot-see 10-ito-against-stratonovich 11-a-coarse-density "
        "12-where-to-spend-steps"
    )
    assert set(names.split()) <= lesson_files.shelf().lessons.keys()


def test_parameters_that_were_lists_or_whole_numbers_still_act_as_arrays_of_floats():
    def drift(x, t, p):
        return (p["A"] @ x).at[0].add(jnp.zeros_like(p["k"]).at[0].set(0.5)[0] * p["k"][0] ** -1)

    params = {"A": [[0, 0], [0, 0]], "k": np.array([2])}
    model = pn.SDE(drift, lambda t, p: jnp.zeros((2, 1)), [0, 0], params=params)
    assert_allclose(pn.solve(model, pn.Solver(), 4).mean[0, -1], [0.25, 0])
    assert_allclose(pn.solve(model.with_params(k=[0.5]), pn.Solver(), 4).mean[0, -1], [1, 0])


def test_the_models_methods_change_a_copy():
    changed = DECAY.with_params(k=2, sigma=0).with_span(1, 3).with_start([5])
    solution = pn.solve(changed, pn.Solver("conditional"), 64)
    assert_allclose(solution.t, np.linspace(1, 3, 65))
    assert_allclose(solution.mean[0, :, 0], 5 * np.exp(-2 * (solution.t - 1)), rtol=1e-4)
    assert (DECAY.params, DECAY.t0, DECAY.t1, *DECAY.x0) == ({"k": 1, "sigma": 0.5}, 0, 1, 1)


def test_model_format_1_with_gradients_and_named_noises():
    model = pn.read_model(STORED / "model-format-1-gradient.sde")
    assert_allclose(model.drift(model.x0, 0.0, model.params), [-11.5, -3])
    assert_allclose(model.diffusion(0.0, model.params), [[0.3], [0]])


def test_link_format_1_with_a_tolerance():
    settings, ignored = opened((STORED / "link-format-1-tolerance.txt").read_text().strip())
    assert not ignored
    assert [each.path_solver.tolerance for each in settings.compared] == [0.01, None, 0.001]


def test_the_names_that_go_with_a_tolerance():
    assert list(inspect.signature(pn.Solver).parameters)[6:8] == ["tolerance", "max_steps"]


def test_a_tolerance_is_met_on_the_solutions_own_brownian_path():
    solver, shares = pn.Solver("conditional", tolerance=1e-3), []
    solution = pn.solve(DECAY, solver, 4, paths=2, progress=shares.append)
    assert shares[-1] == 1
    assert solution.horizon.tolist() == [DECAY.t1, DECAY.t1]
    assert solution.steps_taken.shape == (2, 4) and solution.steps_taken.min() >= 1
    # The exact solution is exp(−t) (1 + σ ∫ exp(s) dW).
    increments, midpoints = solution.brownian(4096).B[..., 0], (np.arange(4096) + 0.5) / 4096
    exact = np.exp(-1) * (1 + 0.5 * increments @ np.exp(midpoints))
    assert_allclose(solution.mean[:, -1, 0], exact, atol=1e-3)


def test_the_checks_names():
    assert list(inspect.signature(pn.check).parameters)[:4] == [
        "model",
        "tolerance",
        "seed",
        "filters",
    ]


def test_a_reports_advice_meets_its_tolerance():
    report = pn.check(DECAY, tolerance=0.02)
    assert report.tolerance == 0.02
    assert isinstance(report.findings["recommendation"], pn.Finding) and report.passed
    assert {"linearisation", "steps", "h", "error", "algorithm", "tolerance"} <= set(report.errors)
    assert report.errors["error"].min() <= 0.02
    solution = pn.solve(DECAY, report.solver, report.steps, paths=16, seed=1)
    truth = pn.reference(DECAY, solution.brownian(64 * report.steps))[:, ::64]
    assert np.sqrt(np.mean((solution.mean - truth) ** 2)) <= 0.02 * truth.std()


def test_the_names_that_go_with_several_series_and_forecasts():
    def arguments(function):
        return " ".join(inspect.signature(function).parameters)

    assert arguments(pn.read_series).startswith(
        f"{SIGNATURES['read_series']} header time_format by"
    )
    assert arguments(pn.fit).startswith(f"{SIGNATURES['fit']} start observe")
    assert "series" in inspect.signature(pn.plot).parameters
    assert arguments(pn.Fit.forecast).startswith("self times series seed")
    assert arguments(pn.Fit.model_text).startswith("self corrected")
    assert arguments(pn.Fit.corrected).startswith("self")


def test_link_format_1_with_fitted_starts():
    settings, ignored = opened((STORED / "link-format-1-starts.txt").read_text().strip())
    assert not ignored
    assert (settings.modelling.model, settings.fitting.data) == ("vasicek", "cultures")
    assert (settings.fitting.starts, settings.fitting.start) == (("r",), "model")


def test_the_names_that_go_with_priors_and_the_band_between_steps():
    assert list(inspect.signature(pn.Solver).parameters)[8:10] == ["prior", "order"]
    assert (pn.Solver().prior, pn.Solver().order) == ("ioup", 1)
    between = pn.solve(DECAY, pn.Solver(prior="matern", theta=0), 4).at(times=[0.1, 0.25])
    assert (between.t.shape, between.mean.shape, between.std.shape) == ((2,), (1, 2, 1), (1, 2, 1))
    assert between.cov.shape == (1, 2, 1, 1)


def test_link_format_1_with_priors():
    settings, ignored = opened((STORED / "link-format-1-priors.txt").read_text().strip())
    assert not ignored
    priors = [(each.solver.prior, each.solver.order) for each in settings.compared]
    assert priors == [("matern", 2), ("ioup", 1), ("periodic", 3)]
    assert [settings.solving.contender(key).order for key in settings.viewing.compare] == [1, 4]


def test_the_arguments_for_lost_paths_and_for_scales():
    for function, name in ((pn.solve, "throw"), (pn.reference, "throw"), (pn.plot, "own_scales")):
        assert name in inspect.signature(function).parameters


def test_lost_paths_raise_unless_throw_is_off():
    model = DECAY.with_params(k=-1e300)
    with pytest.raises(pn.DivergenceError):
        pn.solve(model, pn.Solver(), 64)
    with pytest.warns(pn.DivergenceWarning):
        assert np.isnan(pn.solve(model, pn.Solver(), 64, throw=False).mean[0, -1, 0])


def test_the_names_that_go_with_inputs_and_the_smoother():
    assert {"inputs", "interpolation", "origin"} <= inspect.signature(pn.fit).parameters.keys()
    data = pd.DataFrame({"x": [1.0, np.nan, 0.5], "k": [1.0, 2.0, 1.0]}, [5.0, 5.1, 5.2])
    fit = pn.fit(DECAY, data, inputs={"k": "k"}, interpolation="linear", origin="first")
    assert list(fit.smoothed) == [(name, "x") for name in ("mean", "std", "lower", "upper")]
    assert fit.to_dict()["inputs"] == {"k": "k"} and pn.plot(fit, view="smoothed").data
    found = fit.forecast([5.1, 6], inputs=pd.DataFrame({"k": [0.0]}, [5.2]))
    assert_allclose(found["mean"], [fit.smoothed.iloc[1, 0], 0.5], atol=0.03)


def test_link_format_1_with_classical_schemes():
    settings, ignored = opened((STORED / "link-format-1-classical.txt").read_text().strip())
    assert not ignored
    # Heston's noise depends on the state, which rules out ShARK.
    assert settings.shown_classical == ["euler-maruyama", "milstein", "implicit-euler"]
    assert list(map(settings.solving.contender, settings.viewing.compare)) == ["heun", "milstein"]
    assert settings.viewing.reference == "euler-maruyama"
    assert opened("v=1&euler=1")[0].shown_classical == ["euler-maruyama"]
    assert opened("v=1&reference=milstein")[0].viewing.reference == "shark"


def test_the_names_that_go_with_any_scheme():
    assert "classical" in inspect.signature(pn.plot).parameters
    assert "weak" in inspect.signature(pn.convergence).parameters
    assert "16-when-milstein-helps" in lesson_files.shelf().lessons


def test_link_format_1_with_a_question():
    settings, ignored = opened((STORED / "link-format-1-question.txt").read_text().strip())
    asking = settings.asking
    assert not ignored and (asking.question, asking.within) == ("min(x) < 0 or x + 1 > 2", 0.02)
    assert (asking.across, asking.between) == ("k", (1, 3))


def test_the_names_that_go_with_asking_from_a_shell_and_with_sweeps():
    flags = "ask m.sde x --json --accuracy 0.1 --seed 2 --max-steps 9"
    given = vars(full_parser().parse_args(flags.split()))
    assert [given[name] for name in ("json", "accuracy", "seed", "max_steps")] == [True, 0.1, 2, 9]
    assert "over" in inspect.signature(pn.plot).parameters
