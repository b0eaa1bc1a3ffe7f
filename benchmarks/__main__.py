"""This script runs the named benchmarks, or all of them, and prints a table for each."""

import argparse
import os
import platform

import jax

from benchmarks import (
    adaptive_diffrax,
    against_diffrax,
    check,
    classroom,
    dashboard,
    fitting,
    honesty,
    method,
    priors,
    questions,
    releases,
    scaling,
    tolerance,
)

BENCHMARKS = {
    "speed": against_diffrax.speed,
    "accuracy": against_diffrax.error_against_time,
    "equal": against_diffrax.at_equal_accuracy,
    "transforms": against_diffrax.under_transforms,
    "witness": against_diffrax.witness,
    "size": scaling.paths_and_steps,
    "dimension": scaling.dimension,
    "noises": scaling.conditional_dimension,
    "first": scaling.first_solve,
    "releases": releases.across_releases,
    "tolerance": tolerance.band_and_steps,
    "tolerance-diffrax": adaptive_diffrax.at_equal_error,
    "tolerance-equal": tolerance.against_equal_steps,
    "tolerance-size": tolerance.paths_and_span,
    "tolerance-dimension": tolerance.dimension,
    "tolerance-first": tolerance.first_path,
    "honesty": honesty.random_models,
    "questions": questions.coverage,
    "questions-diffrax": questions.against_diffrax,
    "questions-offered": questions.offered,
    "check": check.check_times,
    "fit": fitting.fit_time,
    "lynx": fitting.lynx_and_hare,
    "bias": fitting.bias_and_correction,
    "forecasts": fitting.forecast_coverage,
    "intervals": fitting.interval_coverage,
    "controls": dashboard.controls,
    "startup": dashboard.first_chart,
    "frames": dashboard.moving_figures,
    "studies": dashboard.studies,
    "lessons": classroom.lessons,
    "classroom": classroom.thirty_users,
    "models": classroom.many_models,
    "conditional": method.conditional_coverage,
    "jump": method.jump_in_the_noise,
    "coverage": method.local_coverage,
    "failures": method.failures_and_cures,
    "orders": priors.orders,
    "periodic": priors.periodic,
    "between": priors.between_steps,
}

parser = argparse.ArgumentParser("python -m benchmarks")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(BENCHMARKS)}")
names = parser.parse_args().names or list(BENCHMARKS)
if unknown := set(names) - BENCHMARKS.keys():
    parser.error(f"unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}")

print(f"{os.cpu_count()} cores, Python {platform.python_version()}, JAX {jax.__version__}")
for name in names:
    print(f"\n## {name}", flush=True)
    table = BENCHMARKS[name]()
    print(table.to_string(index=False, float_format="{:.3g}".format), flush=True)
