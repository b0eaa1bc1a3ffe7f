"""Random expression trees, printed in varied spellings, must read back with their own values."""

import math
import random
from typing import NamedTuple

import numpy as np
import pytest

import pnsde_core as pn

POINT = {"x": 0.7, "θ": -0.3, "t": 0.4, "a": 1.3, "k_1": 0.6, "pi": math.pi}
SPELLINGS = {
    "x": ["x", "x_t", "x(t)", "x[t]", "x (t)", "x_{t}", "xₜ", "same(x)"],
    "θ": ["θ", "θ_t", "ϑ", "θ(t)"],
    "t": ["t"],
    "a": ["a"],
    "k_1": ["k_1", "k₁", "k_{1}"],
    "pi": ["pi", "π"],
}
IN_LATEX = {
    "x": ["x", "x_t", "x_{t}", "x(t)"],
    "θ": [r"\theta", r"\theta_t", r"\theta_{t}"],
    "t": ["t"],
    "a": ["a", r"\mathit{a}"],
    "k_1": ["k_1", "k_{1}"],
    "pi": [r"\pi"],
}
NUMBERS = {2.0: ["2", "2.", "2.0", "2e0"], 0.5: ["0.5", ".5", "5e-1", "5E-1"], 3.0: ["3"]}
FUNCTIONS = {"sin": math.sin, "cos": math.cos, "tanh": math.tanh, "abs": abs, "arctan": math.atan}
SUM, PRODUCT, POWER, ATOM = range(4)


class Printed(NamedTuple):
    text: str
    value: float
    binding: int


class Printer:
    """Knows the rules of written arithmetic, and nothing of the reader."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def tree(self, depth):
        if depth == 0:
            return self.pick([self.name, self.name, self.number])()
        kinds = [self.sum, self.negation, self.product, self.side_by_side, self.quotient]
        return self.pick([*kinds, self.power, self.root, self.call, self.exponential])(depth - 1)

    def at_least(self, binding, depth):
        inner = self.tree(self.random.randint(depth // 2, depth))
        return inner if inner.binding >= binding else self.bracketed(inner)

    def bracketed(self, inner):
        opening, closing = self.pick(["()", "()", "[]", "{}"])
        return Printed(opening + inner.text + closing, inner.value, ATOM)

    def sign(self, signs):
        return self.pick(["{}", " {} "]).format(self.pick(signs))

    def name(self):
        name = self.pick(list(POINT))
        return Printed(self.pick(SPELLINGS[name]), POINT[name], ATOM)

    def number(self):
        value = self.pick(list(NUMBERS))
        return Printed(self.pick(NUMBERS[value]), value, ATOM)

    def sum(self, depth):
        left, right = self.at_least(SUM, depth), self.at_least(PRODUCT, depth)
        signs, factor = self.pick([("+", 1), ("-−–", -1)])
        text = left.text + self.sign(signs) + right.text
        return Printed(text, left.value + factor * right.value, SUM)

    def negation(self, depth):
        inner = self.at_least(PRODUCT, depth)
        return Printed(self.pick("-−") + inner.text, -inner.value, SUM)

    def product(self, depth):
        left, right = self.at_least(PRODUCT, depth), self.at_least(PRODUCT, depth)
        text = left.text + self.pick([self.sign("*×"), " · "]) + right.text
        return Printed(text, left.value * right.value, PRODUCT)

    def side_by_side(self, depth):
        left = self.pick([self.number(), Printed("a", POINT["a"], ATOM), self.call(depth)])
        right = self.pick([self.name(), self.call(depth), self.bracketed(self.sum(depth))])
        may_touch = left.text != "a" or right.text[0] in "([{θϑπ"
        text = left.text + self.pick([" ", "" if may_touch else " "]) + right.text
        return Printed(text, left.value * right.value, PRODUCT)

    def quotient(self, depth):
        left, right = self.at_least(PRODUCT, depth), self.at_least(POWER, depth)
        if abs(right.value) < 0.1:
            return left
        # In brackets, as what follows a divisor or precedes it may be unclear.
        text = left.text + self.sign("/÷") + right.text
        return self.bracketed(Printed(text, left.value / right.value, PRODUCT))

    def power(self, depth):
        base = self.at_least(ATOM, depth)
        ending, exponent = self.pick([("^2", 2), ("**2", 2), ("²", 2), (" ^ 3", 3), ("^{3}", 3)])
        return Printed(base.text + ending, base.value**exponent, POWER)

    def root(self, depth):
        inner = self.at_least(SUM, depth)
        form = self.pick(["sqrt(1 + abs({}))", "√(1 + abs({}))", "(1 + abs({}))^(1/2)"])
        return Printed(form.format(inner.text), math.sqrt(1 + abs(inner.value)), POWER)

    def call(self, depth):
        name, inner = self.pick(list(FUNCTIONS)), self.at_least(SUM, depth)
        form = self.pick(["{}({})", "{} ({})", "{}[{}]"])
        return Printed(form.format(name, inner.text), FUNCTIONS[name](inner.value), ATOM)

    def exponential(self, depth):
        inner = self.at_least(PRODUCT, depth)
        form = self.pick(["exp(-{})", "e^(-{})", "e^{{-{}}}", "e**(−{})"])
        if abs(inner.value) > 5:
            return inner
        return Printed(form.format(inner.text), math.exp(-inner.value), POWER)


class LatexPrinter(Printer):
    def name(self):
        name = self.pick(list(POINT))
        return Printed(self.pick(IN_LATEX[name]), POINT[name], ATOM)

    def bracketed(self, inner):
        form = self.pick([r"\left({}\right)", r"\bigl[{}\bigr]", r"\Big\{{{}\Big\}}", "({})"])
        return Printed(form.format(inner.text), inner.value, ATOM)

    def product(self, depth):
        left, right = self.at_least(PRODUCT, depth), self.at_least(PRODUCT, depth)
        text = left.text + self.pick([r" \cdot ", r"\times "]) + right.text
        return Printed(text, left.value * right.value, PRODUCT)

    def side_by_side(self, depth):
        x, a = POINT["x"], POINT["a"]
        left, factor = self.pick([("ax", a * x), ("2a", 2 * a), (r"\pi a", math.pi * a)])
        right = self.call(depth)
        text = left + self.pick([r"\,", r"\;", " ", ""]) + right.text
        return Printed(text, factor * right.value, PRODUCT)

    def quotient(self, depth):
        above, below = self.at_least(SUM, depth), self.at_least(SUM, depth)
        if abs(below.value) < 0.1:
            return above
        text = self.pick([r"\frac", r"\tfrac", r"\dfrac "]) + f"{{{above.text}}}{{{below.text}}}"
        return Printed(text, above.value / below.value, POWER)

    def root(self, depth):
        inner = self.at_least(SUM, depth)
        form, degree = self.pick([(r"\sqrt", 2), (r"\sqrt[3]", 3)])
        text = rf"{form}{{1 + \lvert {inner.text} \rvert}}"
        return Printed(text, (1 + abs(inner.value)) ** (1 / degree), POWER)

    def call(self, depth):
        name, inner = self.pick(["sin", "cos", "tanh", "arctan"]), self.at_least(SUM, depth)
        form = self.pick([r"\{}({})", r"\{}\left({}\right)", r"\operatorname{{{}}}[{}]"])
        return Printed(form.format(name, inner.text), FUNCTIONS[name](inner.value), ATOM)


EQUATIONS = {
    Printer: ["d{y} = ({f}) dt", "{y}' = {f}", "2 d{y}/dt = 2({f}) + xi", "d{y} = same({f}) dt"],
    LatexPrinter: [r"$\mathrm{{d}}{y} = ({f})\,\dd t + dW_t^1.$", r"\[ \dot{{{y}}} = {f} \]"],
}


@pytest.mark.parametrize("notation", EQUATIONS)
@pytest.mark.parametrize("seed", range(4))
def test_any_spelling_of_a_tree_has_its_value(seed, notation):
    printer = notation(seed)
    for _ in range(12):
        trees = [printer.tree(depth) for depth in (1, 2, 3, 4, 5) * 4]
        lines = [
            printer.pick(EQUATIONS[notation]).format(y=f"y_{i}", f=tree.text) + f"\ny_{i}(0.4) = 0"
            for i, tree in enumerate(trees)
        ]
        rest = [
            "dx = dW; x(0.4) = 0.7",
            "dθ = dW; θ(0.4) = -0.3",
            "a = 1.3; k_1 = 0.6",
            "t = 0.4..1",
            "same(u) = u",
        ]
        model = pn.parse_model("\n".join(lines + rest))
        values = np.asarray(model.drift(model.x0, POINT["t"], model.params))
        for tree, value in zip(trees, values, strict=False):
            assert value == pytest.approx(tree.value, rel=1e-9, abs=1e-12), tree.text
