import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.compiler import kernel
from pnsde_core.compiler.products import run_with_sums
from pnsde_core.compiler.traces import Trace, contents, rewritten
from tests.compiler import coded_drifts
from tests.server import ROOT

NAMES = list(coded_drifts.DRIFTS)


@pytest.mark.sweep
@pytest.mark.parametrize("names", [NAMES[::2], NAMES[1::2]], ids=", ".join)
def test_no_drift_ends_the_process(names):
    command = [sys.executable, "-m", "tests.compiler.coded_drifts", *names]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, f"{names[len(done.stdout.split())]}: {done.stderr[-2000:]}"
    errors = dict(zip(names, map(float, done.stdout.split()), strict=True))
    assert max(errors.values()) < 3e-3, errors


def test_a_typed_model_does_get_one_kernel(monkeypatch):
    """Without it a step takes twenty times as long, and every other test would still pass."""
    asked, ask = [], kernel.set_xla_metadata
    monkeypatch.setattr(kernel, "set_xla_metadata", lambda *a, **k: asked.append(k) or ask(*a, **k))
    model = pn.parse_model("dx = -3000.5 x/(exp(x) - 1) x dt + sqrt(2 + tanh(x)) dW; x(0) = 1")
    pn.solve(model, pn.Solver("conditional", tolerance=0.1))
    ring = "dx{0} = (x{1} - 1.0625 x{0}^3) dt + dW{0}; x{0}(0) = 0\n"
    large = pn.parse_model("".join(ring.format(i, (i + 1) % 6) for i in range(6)))
    pn.solve(large, pn.Solver("conditional"), 64)
    assert len(asked) == 2


def test_products_become_sums_at_any_depth():
    A, B = np.random.default_rng(0).normal(size=(2, 4, 5, 6))

    def function(A, B):
        def body(k, total):
            return total + jax.lax.cond(k > 0, lambda: A[0] @ B[1].T @ total, lambda: total)

        return jax.lax.fori_loop(0, 3, body, jnp.eye(5)), jnp.einsum("bij,bkj->kbi", A, B)

    summed = rewritten(function, run_with_sums)
    assert "dot_general" not in contents(Trace.of(jax.make_jaxpr(summed)(A, B))).primitives
    for found, expected in zip(summed(A, B), function(A, B), strict=True):
        assert_allclose(found, expected, rtol=1e-12)
