"""This module declares the flags of `pnsde solve`, and writes a model's paths and bands as CSV."""

import argparse
import contextlib
import dataclasses
import os
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

from pnsde_core.cli.status import PASSED, WARNINGS
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.models.sde import SDE
from pnsde_core.plots.tables import solution_csv
from pnsde_core.solvers.calibrate import calibrate
from pnsde_core.solvers.filters.prior import FAMILIES
from pnsde_core.solvers.solution import Solution
from pnsde_core.solvers.solve import solve
from pnsde_core.solvers.solver import (
    CONDITIONAL,
    LINEARISATIONS,
    VARIANTS,
    Solver,
    takes,
    tolerance_of,
)
from pnsde_core.solvers.table import CLASSICAL, METHODS, SETTINGS

_STEPS = 128
_TOLERANCE_FOR_EVENTS = 0.01
_IF_LOST = "Give more --steps or a --tolerance, or ask `pnsde check` what suits this model."
_FIELDS = [field.name for field in dataclasses.fields(Solver) if field.name != "algorithm"]
_ARGUMENT = "|".join([*_FIELDS, "steps", "paths", "seed"])


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="MODEL", help="a model file, or a built-in model's name")
    add("--output", type=Path, metavar="FILE", help="a new file (default: standard output)")
    add("--steps", type=int, help=f"with a tolerance, the reported ones (default: {_STEPS})")
    add("--paths", type=int, default=1, help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add = parser.add_argument_group("the solver").add_argument
    usual = "mixture, or conditional for a tolerance, events or noise that depends on the state"
    add("--algorithm", choices=METHODS, help=f"default: {usual}")
    add("--linearisation", choices=LINEARISATIONS, help=f"default: {Solver.linearisation}")
    add("--variant", choices=VARIANTS, help=f"default: {Solver.variant}")
    add("--prior", choices=FAMILIES, help=f"default: {Solver.prior}")
    add("--order", type=int, help=f"the prior's (default: {Solver.order})")
    add("--theta", type=float, help=f"the prior's rate (default: {Solver.theta:g})")
    add("--eta", type=float, help=f"the prior's scale (default: {Solver.eta:g})")
    add("--measurement-noise", type=float, metavar="C", help="c in R = c h² (default: 0)")
    add(
        "--tolerance",
        type=float,
        help="choose the steps, for a band within this share of the range (default: none, or "
        f"{_TOLERANCE_FOR_EVENTS} for a model with events)",
    )
    add("--max-steps", type=int, help="with a tolerance, the most steps for one path")
    add("--calibration", choices=("mle", "local"), help="fit the mixture filter's band")


def run(model: SDE, arguments: argparse.Namespace) -> int:
    """Solve the model as the flags say, print any warnings, and write the table."""
    if arguments.output:
        _require_new(arguments.output)
    with warnings.catch_warnings(record=True) as caught:
        for category in (RuntimeWarning, UserWarning):
            warnings.simplefilter("always", category)
        try:
            solution = _solved(model, arguments)
        except DivergenceError as error:
            raise ValueError(f"{_in_flags(str(error))} {_IF_LOST}") from error
        except ValueError as error:
            raise ValueError(_in_flags(str(error))) from error
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"pnsde: {_in_flags(message)}", file=sys.stderr)
    if arguments.output:
        _write_new(arguments.output, solution_csv(solution))
    else:
        sys.stdout.writelines(solution_csv(solution))
    return WARNINGS if caught else PASSED


def _solved(model: SDE, arguments: argparse.Namespace) -> Solution:
    solver, steps = _solver(model, arguments), arguments.steps
    if steps is None and not tolerance_of(solver):
        steps = _STEPS
    solution = solve(model, solver, steps, arguments.paths, arguments.seed)
    return calibrate(solution, arguments.calibration) if arguments.calibration else solution


def _solver(model: SDE, arguments: argparse.Namespace) -> Solver | str:
    """Return the solver that the flags describe, or the name of a classical scheme."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    usual = CONDITIONAL if "tolerance" in given or not takes(Solver(), model) else Solver()
    name: str = given.get("algorithm", usual.algorithm)
    unused = [setting for setting in SETTINGS if setting not in METHODS[name].settings]
    for setting in [*_FIELDS, "calibration"] if name in CLASSICAL else unused:
        if setting in given:
            raise ValueError(
                f"{METHODS[name].title} takes no {_flag(setting)}; got {given[setting]}. Leave it "
                "out, or choose another --algorithm."
            )
    if name in CLASSICAL:
        return name
    if model.events and METHODS[name].takes_tolerance:
        given.setdefault("tolerance", _TOLERANCE_FOR_EVENTS)
    return Solver(name, **{setting: given[setting] for setting in _FIELDS if setting in given})


def _flag(argument: str) -> str:
    return f"--{argument.replace('_', '-')}"


def _in_flags(message: str) -> str:
    """Reword one of the library's messages, so that it names flags in place of Python."""

    def spelled(call: re.Match[str]) -> str:
        parts = (part for part in call[1].split(", ") if part != "...")
        return " ".join(part if "=" in part else f"algorithm={part}" for part in parts)

    message = re.sub(r"Solver\(([^()]*)\)", spelled, message)
    message = re.sub(
        rf"\b(algorithm|{_ARGUMENT})=('\w+'|\S*)",
        lambda found: " ".join([_flag(found[1]), found[2].strip("'")]).strip(),
        message,
    )
    message = message.replace(", or give solve the number of equal steps", ", or leave it out")
    bare = rf"^(?:{_ARGUMENT})(?= must| is)|\b(?:max_steps|measurement_noise)\b"
    return re.sub(bare, lambda found: _flag(found[0]), message)


def _require_new(path: Path) -> None:
    """Refuse an output file that exists, or whose folder does not."""
    if os.path.lexists(path):
        raise ValueError(f"{path} exists already. Give --output a new name.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent}. Make it, or give --output another.")


def _write_new(path: Path, parts: Iterable[str]) -> None:
    """Write a new file. It gets its name only once it is whole, as Ctrl-C allows no clean-up."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.writelines(parts)
        _require_new(path)
        partial.rename(path)
    except OSError as error:
        raise ValueError(
            f"Cannot write {path}: {error.strerror}. Give --output another."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
