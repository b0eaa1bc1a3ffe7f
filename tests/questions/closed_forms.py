"""These are questions whose answers have closed forms. The benchmarks ask them too."""

import math
from typing import NamedTuple

from scipy.integrate import quad
from scipy.special import ndtr

import pnsde_core as pn


class Known(NamedTuple):
    model: pn.SDE
    question: str
    exact: float
    accuracy: float  # It is loose, so that an answer takes a few thousand paths.


def chance_to_reach(a, b=0.0):
    """Return the chance that a Brownian motion meets the line a + b t by t = 1."""
    return ndtr(-a - b) + math.exp(-2 * a * b) * ndtr(b - a)


def down_and_out_call(spot=100, strike=100, barrier=90, r=0.05, sigma=0.3):
    """Return Merton's price for a year: the call, less its reflection in the barrier."""

    def call(spot):
        d = (math.log(spot / strike) + r) / sigma + sigma / 2
        return spot * ndtr(d) - strike * math.exp(-r) * ndtr(d - sigma)

    return call(spot) - (barrier / spot) ** (2 * r / sigma**2 - 1) * call(barrier**2 / spot)


def mean_passage(potential, sigma, start, end):
    """Return the mean time to reach `end` from below, for dx = −V′ dt + σ dW."""

    def inner(y):
        return quad(lambda z: math.exp(2 * (potential(y) - potential(z)) / sigma**2), -5, y)[0]

    return 2 / sigma**2 * quad(inner, start, end)[0]


def mean_at_a_wall():
    """Return the mean at t = 1 of dx = −dt + dW, reflected at 0. That is a running maximum's."""
    return quad(lambda a: chance_to_reach(a, 1), 0, 10)[0]


BROWNIAN = pn.parse_model("dx = s dW; x(0) = 0; s = 1")
DECISION = pn.load_model("decision")
NEURON = pn.load_model("integrate-and-fire")
_STOCK = pn.parse_model("dS = r S dt + 0.3 S dW; S(0) = 100; r = 0.05")
_WELL = pn.parse_model("dx = (x - x^3) dt + 0.7 dW; x(0) = -1; t = 0 .. 200")
_ALLELE = pn.parse_model(
    "dx = sqrt(x (1 - x)) dW; x(0) = 0.3; t = 0 .. 30\nwhen x < 0: stop\nwhen x > 1: stop"
)
_DISC = pn.parse_model(
    "dx = dW1; dy = dW2; x(0) = 0; y(0) = 0; t = 0 .. 100\nwhen x^2 + y^2 > 1: stop"
)
_KILL = pn.parse_model("dN = -N dt + 0.2 N dW; N(0) = 1e9; t = 0 .. 100")
_DRUG = pn.parse_model(  # The dose g is absorbed at once.
    "dg = -1e4 g dt; dx = (1e4 g - x) dt + 0.2 x dW; g(0) = 1; x(0) = 0; t = 0 .. 15"
)
_WALL = "dx = -dt + dW; x(0) = 0\nwhen x < 0: x = "

KNOWN = {
    "passage": Known(BROWNIAN, "max(x) > 1", chance_to_reach(1), 0.015),
    "moving barrier": Known(BROWNIAN, "max(x - t) > 0.5", chance_to_reach(0.5, 1), 0.015),
    "window": Known(BROWNIAN, "time(0.9999 < x < 1.0001) < 1", chance_to_reach(0.9999), 0.015),
    "maximum": Known(BROWNIAN, "max(x)", math.sqrt(2 / math.pi), 0.025),
    "integral": Known(BROWNIAN, "integral(x^2) + x(0.3)^2", 0.8, 0.02),
    "occupation": Known(BROWNIAN, "mean(x > 0)^2", 3 / 8, 0.012),
    "barrier option": Known(
        _STOCK, "exp(-r) max(S - 100, 0) (min(S) > 90)", down_and_out_call(), 0.6
    ),
    "escape": Known(
        _WELL, "time(x > 0)", mean_passage(lambda x: x**4 / 4 - x**2 / 2, 0.7, -1, 0), 0.2
    ),
    "first spike": Known(
        NEURON.with_span(0, 20),
        "time(v > 1)",
        mean_passage(lambda v: (v - 1.2) ** 2 / 2, 0.3, 0, 1),
        0.025,
    ),
    "decision": Known(DECISION, "x > 0", 1 / (1 + math.exp(-1)), 0.015),
    "decision time": Known(DECISION, "t", 2 * math.tanh(0.5), 0.025),
    "fixation time": Known(_ALLELE, "t", -2 * (0.3 * math.log(0.3) + 0.7 * math.log(0.7)), 0.035),
    "exit from a disc": Known(_DISC, "t", 0.5, 0.012),
    "decay": Known(_KILL, "N(20) < 1", ndtr((20.4 - math.log(1e9)) / (0.2 * 20**0.5)), 0.015),
    "extinction time": Known(_KILL, "time(N < 1)", math.log(1e9) / 1.02, 0.04),
    "stiff decay": Known(_DRUG, "log(x)", -1.02 * 15, 0.03),
    "sticky wall": Known(pn.parse_model(f"{_WALL}0"), "x", mean_at_a_wall(), 0.025),
    "mirror wall": Known(pn.parse_model(f"{_WALL}-x"), "x", mean_at_a_wall(), 0.025),
}


def covers(name, seed, accuracy=None):
    """Say whether the interval for one seed holds the exact answer."""
    model, question, exact, loose = KNOWN[name]
    answer = pn.ask(model, question, accuracy=accuracy or loose, seed=seed)
    return answer.lower <= exact <= answer.upper
