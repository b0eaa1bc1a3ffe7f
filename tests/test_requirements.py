"""Each package with a lower bound is put to work here, so that `make oldest` tries that bound.

Where an older release is known to misbehave, the test is one that the release fails.
"""

import datetime as dt
import io
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import plotly.io
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.export.prose import block
from pnsde_core.language.show.typeset import other_drift_rows
from pnsde_core.solvers.tolerance import progress
from tests.pages.driver import figures, open_page
from tests.series.files import workbook
from tests.server import ROOT

pytestmark = pytest.mark.filterwarnings("error::FutureWarning")

TRIED = set()


def tries(*packages):
    """Declare which packages a test puts to work."""
    TRIED.update(packages)
    return lambda test: test


def as_html(markdown):
    return ElementTree.fromstring(f"<body>{block(markdown)}</body>")


def test_every_package_with_a_lower_bound_is_tried():
    requirements = (ROOT / "requirements.txt").read_text(encoding="utf-8")
    assert set(re.findall(r"^([\w.-]+).*>=", requirements, re.MULTILINE)) == TRIED


@tries("lark")
def test_a_model_parses():
    """With lark 1.3.0, none does."""
    assert pn.parse_model("dx = -k x dt + dW; x(0) = 1; k = 2").params == {"k": 2}


@tries("sympy")
def test_the_drift_is_converted_to_the_other_calculus():
    (row,) = other_drift_rows(pn.parse_model("dx = 3 x dt + 2 x dW; x(0) = 1"))
    assert row.endswith("3 x - 2 x")


@tries("pandas")
def test_a_table_is_read_without_a_warning():
    """With pandas 2, every table gives a FutureWarning."""
    table = pn.read_series(io.StringIO("date,x\n2024-01-31,1.5\n2024-02-29,2"))
    assert table["x"].to_dict() == {pd.Timestamp(2024, 1, 31): 1.5, pd.Timestamp(2024, 2, 29): 2}


@tries("openpyxl")
def test_a_workbooks_durations_are_values():
    """Before 3.1.3, openpyxl reads them as dates."""
    rows = [["t", "x"], *([k, dt.timedelta(seconds=k)] for k in (1, 2))]
    table = pn.read_series(io.BytesIO(workbook(rows)))
    assert table["x"].iloc[1] == pytest.approx(2 * table["x"].iloc[0])


@tries("markdown-it-py", "quickjs-ng")
def test_a_formula_in_a_quotation_is_set_without_the_quotations_marks():
    formula = as_html("> $$\n> x + 1\n> $$").find("blockquote//{*}mrow")
    assert "".join(formula.itertext()) == "x+1"


@tries("mdit-py-plugins")
def test_footnotes_addresses_and_task_lists_are_exported():
    page = block("See https://a.org and this[^1].\n\n- [x] Done\n\n[^1]: Itô.")
    assert "[^1]" not in page and 'href="https://a.org' in page and "checkbox" in page


@tries("jax", "jaxlib", "jaxtyping", "numpy", "scipy", "plotly")
def test_a_fit_finds_the_closed_form_and_is_drawn():
    x = np.random.default_rng(0).normal(size=60).cumsum()
    model = pn.parse_model("dx = mu dt + sigma dW; x(0) = 0; mu = 0.1; sigma = 2")
    fit = pn.fit(model, pd.DataFrame({"x": x}, np.arange(60.0)), ["mu", "sigma"])
    assert_allclose(fit.estimates.iloc[:, 0], [np.diff(x).mean(), np.diff(x).std()], rtol=1e-3)
    assert plotly.io.from_json(pn.plot(fit).to_json()).data


@tries("streamlit")
def test_a_page_draws_its_figure():
    assert figures(open_page("trajectories"))


@tries("tqdm")
def test_a_long_run_draws_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.shown(None) as report:
        report(1, 0.5)
    assert "%|" in capsys.readouterr().err


@tries("platformdirs", "filelock")
@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere it would fill the user's own cache.")
def test_compiled_programs_are_kept_in_the_users_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    script = (
        "import jax, platformdirs; from pnsde_core.compiler.disk_cache import keep_programs_in; "
        "keep_programs_in(platformdirs.user_cache_path('pnsde')); jax.jit(abs)(1.0)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
    assert list(tmp_path.glob("pnsde/*-cache"))
