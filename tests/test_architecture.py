"""The rules of docs/architecture.md."""

import ast
import re
import subprocess
import sys

import pytest

from pages.state.catalogue import PAGES
from pnsde_core.solvers.table import ALGORITHMS
from tests.server import ROOT

BASE = {"compiler", "validation", "encoding", "findings", "thinning", "cautions"}
ENGINE = BASE | {"models", "engine"}
ANALYSIS = ENGINE | {"solvers", "analysis"}
FITTING = ENGINE | {"solvers", "series", "language", "fitting"}
CORE = ANALYSIS | FITTING | {"language", "plots", "reproduction"}
STATE = CORE | {"pnsde_core", "streamlit", "state"}
ANIMATIONS = STATE | {"runtime", "player", "animations"}

# What each part may import, of the project's own parts and Streamlit.
ALLOWED = {
    "compiler": {"compiler", "cautions"},
    "validation": {"compiler"},
    "series": BASE | {"series"},
    "encoding": set(),
    "cautions": set(),
    "findings": {"cautions"},
    "thinning": set(),
    "models": BASE | {"models"},
    "language": BASE | {"models", "language"},
    "engine": ENGINE,
    "solvers": ENGINE | {"solvers"},
    "analysis": ANALYSIS,
    "fitting": FITTING,
    "plots": ANALYSIS | FITTING | {"plots"},
    "reproduction": CORE,
    "pnsde_core": CORE | {"exports"},
    "exports": CORE,
    "cli": CORE | {"cli", "streamlit"},  # To start the server or export lessons, and only then.
    "state": STATE,
    "runtime": STATE | {"runtime"},
    "player": STATE | {"player"},
    "animations": ANIMATIONS,
    "export": ANIMATIONS | {"export"},
    "widgets": ANIMATIONS | {"widgets"},
    "pages": ANIMATIONS | {"export", "widgets", "pages"},
}
# Where the server enters, as it does at the pages.
ENTRIES = {ROOT / "pages" / "runtime" / name for name in ("router.py", "startup.py")}
SOURCES = sorted(path for top in ("pages", "pnsde_core") for path in (ROOT / top).rglob("*.py"))


def part_of(module):
    top, second, *_ = [*module.split("."), ""]
    return second if top in ("pages", "pnsde_core") and second in ALLOWED else top


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in SOURCES:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        allowed = ALLOWED["pages" if path in ENTRIES else part_of(module)]
        for name in imported(path):
            if part_of(name) in {*ALLOWED, "streamlit", "tests", "benchmarks"} - allowed:
                wrong.append(f"{module} imports {name}")
    assert wrong == []


def test_only_the_compiler_folder_knows_jaxs_insides():
    insides = r"jax\.(core|extend|_src|experimental|errors)|jaxpr|\._trace\b[^(]|xla_|jax_\w*cache"
    knowing = {path.parent.name for path in SOURCES if re.search(insides, path.read_text("utf-8"))}
    assert knowing == {"compiler"}


def test_each_stage_of_the_language_imports_only_earlier_ones():
    order = "errors limits unsupported algebra text parse resolve model show".split()
    language, wrong = ROOT / "pnsde_core" / "language", []
    for path in set(language.rglob("*.py")) - {language / "__init__.py"}:
        stage = order.index(path.relative_to(language).with_suffix("").parts[0])
        own = (name for name in imported(path) if name.startswith("pnsde_core.language."))
        wrong += [(path.name, name) for name in own if order.index(name.split(".")[2]) > stage]
    assert wrong == []


@pytest.mark.parametrize("top, parts", [("pnsde_core", CORE | {"cli"}), ("pages", ALLOWED)])
def test_every_folder_has_a_rule(top, parts):
    """A folder that is named after a page has the rule of the pages' scripts."""
    folders = {path.parent.name for path in (ROOT / top).glob("*/*.py")}
    assert folders <= {*parts, *(address.replace("-", "_") for address in PAGES if top == "pages")}


def test_nothing_branches_on_an_algorithms_name():
    branches = [
        f"{path.name}:{node.lineno}"
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(n, ast.Constant) and n.value in ALGORITHMS for n in ast.walk(node))
    ]
    assert branches == []


def test_a_solutions_private_fields_stay_in_its_module():
    readers = {
        path.name
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.Attribute) and node.attr in ("_record", "_problem")
    }
    assert readers == {"solution.py"}


def test_the_command_reaches_its_server_without_loading_the_library():
    code = (
        "import sys, jax.numpy, pnsde_core.cli; "
        "print(jax.numpy.ones(1).dtype, {'pandas', 'pnsde_core.solvers'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "float64 set()\n"
