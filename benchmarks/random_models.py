"""This module makes seeded random models, which mix the difficulties that real ones have.

A model is a base, a feature of the state, a forcing and a noise. They are written in natural units,
u, v, w and the time s, and then scaled to anything from 10⁻⁶ to 10⁶. Three seeds in a row share
their equations, and so their compiled programs, and differ in all their numbers.
"""

import re
from typing import NamedTuple

import numpy as np

_SEEDS_PER_EQUATION = 3


class Base(NamedTuple):
    """A base is the drift and the start of a model, before a feature, a forcing or a noise.

    Attributes:
        drifts: The drifts of u, v and w. The last takes the feature, the forcing and the noise.
        starts: The initial values.
        spans: The range of the time span's length.
        rates: The range of the rate k.
        noise: The noise of a model that must stay positive. Such a model takes no other, and its
            feature and its forcing are multiplied by the last coordinate.
    """

    drifts: tuple[str, ...]
    starts: tuple[float, ...]
    spans: tuple[float, float]
    rates: tuple[float, float] = (0.5, 3)
    noise: str | None = None


BASES = {
    "decay": Base(("-k u",), (1,), (1, 30)),
    "double well": Base(("k (u - u^3)",), (0.9,), (1, 20)),
    "spring": Base(("v", "-k u"), (1, 0), (5, 500)),
    "damped spring": Base(("v", "-k u - 0.2 v"), (1, 0), (5, 100)),
    "pendulum": Base(("v", "-k sin(u)"), (1.2, 0), (5, 200)),
    "limit cycle": Base(("v", "k (1 - u^2) v - u"), (2, 0), (5, 50), (0.3, 20)),
    "stiff": Base(("-k (u - cos(v))", "u - v"), (1, 0), (1, 5), (100, 10_000)),
    "cascade": Base(("k (v - u)", "w - v", "-w"), (1, 0.5, 0), (2, 20), (1, 1000)),
    "chaos": Base(
        ("k (v - u)", "u (28 - 10 w) - v", "10 u v - 8/3 w"), (0.1, 0.1, 2), (1, 12), (9, 11)
    ),
    "logistic": Base(("k u (1 - u)",), (0.1,), (2, 20), noise="sigma u dW1"),
    "square root": Base(("k (0.5 - u)",), (1,), (1, 5), noise="sigma sqrt(u) dW1"),
    "extinction": Base(("k u (1 - u)",), (0.05,), (2, 10), noise="sigma sqrt(u) dW1"),
    "predators": Base(("k u (1 - v)", "v (u - 1)"), (0.5, 0.7), (5, 60), noise="sigma v dW1"),
}  # fmt: skip

# Each feature stands at u = c, has the size g and, if it is thin, the width l.
SHARP = {
    "switch": "-g sign(u - c)",
    "repelling switch": "0.3 g sign(u - c)",
    "kink": "-g abs(u - c)/4",
    "soft wall": "-100 g min(u - c, 0)",
    "staircase": "-0.2 g floor(4 u)",
    "window": "20 g (sign(u - c) - sign(u - c - 3 l))",
}
THIN = {
    "bump": "4 g exp(-((u - c)/l)^2)",
    "wall": "g (u - c)/l^2 exp(-((u - c)/l)^2)",
    "steep switch": "-g tanh((u - c)/l)",
    "sigmoid": "-g/(1 + exp(-max((u - c)/l, -30)))",
    "resonance line": "4 g l^2/(l^2 + (u - c)^2)",
}
CLOCKED = "time above a level"  # This feature adds a coordinate, and leaves the others alone.

FORCINGS = {
    "periodic": "f cos(omega s)",
    "square wave": "f sign(sin(omega s))",
    "pulse": "100 f exp(-((s - 0.37 span)/0.004)^2)",
}

# Each pair has the noise of the last coordinate, and then that of the first.
NOISES = {
    "none": ("", ""),
    "additive": ("sigma dW1", ""),
    "two additive": ("sigma dW1 + 0.3 sigma cos(s) dW2", "0.5 sigma dW2"),
    "multiplicative": ("sigma (1 + 0.5 sin(u)) dW1", ""),
    "stratonovich": ("sigma cos(u) ∘ dW1", ""),
    "kinked": ("sigma (0.5 + min(abs(u), 1)) dW1", ""),
    "not commuting": ("0.3 sigma sin(u) dW1", "0.3 sigma dW2"),
}


class RandomModel(NamedTuple):
    """A random model is a model's text, with the tolerance to which it is to be solved."""

    text: str
    tolerance: float
    parts: tuple[str, ...]  # The names of its base, feature, forcing and noise.

    @property
    def is_positive(self) -> bool:
        return BASES[self.parts[0]].noise is not None

    @property
    def is_smooth(self) -> bool:
        """Return whether the model has no jump, kink or edge, and is not chaotic."""
        rough = {*SHARP, CLOCKED, "sigmoid", "square wave", "kinked", "square root", "extinction"}
        return not {*rough, "chaos"} & set(self.parts)


def random_model(seed: int) -> RandomModel:
    """Return the model of this seed."""
    form_rng = np.random.default_rng([0, seed // _SEEDS_PER_EQUATION])
    value_rng = np.random.default_rng([1, seed])

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(value_rng.uniform(np.log(low), np.log(high))))

    name = str(form_rng.choice(list(BASES)))
    feature = str(form_rng.choice([*SHARP, *THIN, CLOCKED, *["plain"] * 6]))
    forcing = str(form_rng.choice([*FORCINGS, *["unforced"] * 4]))
    base, noise = BASES[name], str(form_rng.choice(["additive", *NOISES]))
    parts = name, feature, forcing, "own noise" if base.noise else noise

    # A reference on equal steps cannot resolve a thin feature over a long span.
    is_thin = feature in (*THIN, "window")
    span = min(log_uniform(*base.spans), 10 if is_thin else np.inf)
    values = {
        "k": log_uniform(*base.rates),
        "sigma": log_uniform(0.2, 1) if value_rng.random() < 0.6 else log_uniform(1e-6, 0.2),
        "c": value_rng.uniform(0.2, 0.8),
        "g": log_uniform(0.3, 2),
        "l": log_uniform(5e-4, 3e-2),
        "f": log_uniform(0.1, 1),
        "span": span,
        "size": log_uniform(1e-6, 1e6),
        "tick": log_uniform(1e-6, 1e6),
    }
    values["omega"] = values["k"] ** 0.5 if "spring" in name else log_uniform(0.5, 20)  # Resonance.
    lines = _equations(base, feature, forcing, noise)
    used = set(re.findall(r"[a-z]+", " ".join(lines)))
    lines += [f"{key} = {value:.4g}" for key, value in values.items() if key in used]
    tolerance = 0.001 if value_rng.random() < 0.7 else 0.01
    return RandomModel("\n".join([f"# {', '.join(parts)}", *lines]), tolerance, parts)


def _equations(base: Base, feature: str, forcing: str, noise: str) -> list[str]:
    """Write the model's lines, scaled from natural units by `size` in space and `tick` in time."""
    drifts, starts = list(base.drifts), list(base.starts)
    noises = [""] * len(drifts)
    last, first = (base.noise, "") if base.noise else NOISES[noise]
    noises[0] = first
    noises[-1] = " + ".join(filter(None, [noises[-1], last]))
    for term in filter(None, [(SHARP | THIN).get(feature), FORCINGS.get(forcing)]):
        drifts[-1] += f" + {'uvw'[len(drifts) - 1]} ({term})" if base.noise else f" + ({term})"
    lines = [
        f"{natural} = {x}/size" for natural, x in zip("uvw"[: len(drifts)], "xyz", strict=False)
    ]
    for x, drift, own, start in zip("xyz", drifts, noises, starts, strict=False):
        terms = [f"size/tick ({drift}) dt"]
        terms += [f"size/sqrt(tick) * {term}" for term in re.split(r"(?<=dW\d) \+ ", own) if term]
        lines += [f"d{x} = {' + '.join(terms)}", f"{x}(0) = {start} size"]
    if feature == CLOCKED:
        lines += ["dq = (1 + sign(u - c))/2 dt", "q(0) = 0"]
    if re.search(r"\bs\b", " ".join(lines)):
        lines.append("s = t/tick")
    return [*lines, "t = 0 .. span tick"]
