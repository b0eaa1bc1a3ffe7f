"""These tests hold the source to the rules of docs/architecture.md."""

import ast
import re
import subprocess
import sys
from collections import Counter

import pytest

from pages.state.catalogue import PAGES
from pnsde_core.solvers.table import METHODS
from tests.server import ROOT

BASE = {"compiler", "validation", "encoding", "findings", "thinning", "cautions", "interrupts"}
ENGINE = BASE | {"models", "engine"}
ANALYSIS = ENGINE | {"solvers", "analysis"}
FITTING = ENGINE | {"solvers", "series", "language", "fitting"}
QUESTIONS = ENGINE | {"solvers", "language", "questions"}
CORE = ANALYSIS | FITTING | QUESTIONS | {"language", "plots", "reproduction"}
STATE = CORE | {"pnsde_core", "streamlit", "state"}
ANIMATIONS = STATE | {"runtime", "player", "animations"}

# What each part may import, of the project's own parts and Streamlit.
ALLOWED = {
    "compiler": {"compiler", "cautions"},
    "validation": {"compiler"},
    "series": BASE | {"series"},
    "encoding": set(),
    "cautions": set(),
    "interrupts": set(),
    "findings": {"cautions"},
    "thinning": set(),
    "models": BASE | {"models"},
    "language": BASE | {"models", "language"},
    "engine": ENGINE,
    "solvers": ENGINE | {"solvers"},
    "analysis": ANALYSIS,
    "fitting": FITTING,
    "questions": QUESTIONS,
    "plots": ANALYSIS | FITTING | QUESTIONS | {"plots"},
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
METHOD_NAMES = {*METHODS, *(method.title for method in METHODS.values())}
MOST_FILES_IN_FOLDER = 15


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
    knowing = [path for path in SOURCES if re.search(insides, path.read_text("utf-8"))]
    assert {path.relative_to(ROOT).parts[1] for path in knowing} == {"compiler"}


def test_each_stage_of_the_language_imports_only_earlier_ones():
    order = "errors limits unsupported algebra text parse resolve model show question".split()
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


def test_no_folder_has_too_many_files():
    counts = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert {folder: n for folder, n in counts.items() if n > MOST_FILES_IN_FOLDER} == {}


def is_method_name(node):
    return isinstance(node, ast.Constant) and node.value in METHOD_NAMES


def spells_a_name(node):
    """Return whether this is a method's name, or a collection that is written out with one."""
    match node:
        case ast.Tuple(items) | ast.List(items) | ast.Set(items) | ast.Dict(items):
            return any(map(is_method_name, items))
        case ast.Call(ast.Name("set" | "frozenset" | "tuple" | "list"), [inner]):
            return spells_a_name(inner)
        case ast.Call(ast.Attribute(ast.Constant(str(text)), "split")):
            return bool(METHOD_NAMES & set(text.split()))
    return is_method_name(node)


def aliases_in(tree):
    """Yield the variables that are set to a method's name, or to a collection that spells one."""
    for node in ast.walk(tree):
        match node:
            case ast.Assign([ast.Name(alias)], value) | ast.AnnAssign(ast.Name(alias), _, value):
                if spells_a_name(value):
                    yield alias


def variable_of(node):
    """Return the name of the variable that this is, in its own module or in another."""
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name(module), name) if module.islower() and name.isupper():
            return name
    return None


def lines_that_test_a_name(tree, constants=()):
    """Yield each line that compares with a method's name, whether spelt out or under an alias."""
    aliases = {*constants, *aliases_in(tree)}
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left, _, others):
                operands = [left, *others]
            case ast.MatchValue(value):
                operands = [value]
            case ast.Call(ast.Attribute(_, "startswith" | "endswith"), operands):
                pass
            case _:
                continue
        for part in (part for operand in operands for part in ast.walk(operand)):
            if spells_a_name(part) or variable_of(part) in aliases:
                yield node.lineno
                break


def test_nothing_branches_on_a_methods_name():
    """Ask the table what a method has. The collections that it defines may be tested freely."""
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES}
    del trees[ROOT / "pnsde_core" / "solvers" / "table.py"]
    constants = {
        alias
        for tree in trees.values()
        for alias in aliases_in(tree)
        if alias.isupper() and not alias.startswith("_")
    }
    branches = [
        f"{path.relative_to(ROOT)}:{line}"
        for path, tree in trees.items()
        for line in lines_that_test_a_name(tree, constants)
    ]
    assert not branches, "\n".join(branches)


@pytest.mark.parametrize(
    "code",
    [
        "least = finest**2 if reference == NAME else fewest",
        "NAME != solver.algorithm",
        "method in (NAME, 'other')",
        "NAME not in needed",
        "needed <= {NAME}",
        "method.startswith(NAME)",
        "match method:\n    case 'other' | NAME: pass",
        "_BEST = NAME\nmethod == _BEST",
        "_TITLES: dict = {NAME: 'Title'}\nmethod in _TITLES",
        "BEST = NAME\nmethod == names.BEST",
        "fast = frozenset([NAME])\nmethod in fast",
    ],
)
def test_a_branch_on_a_methods_name_is_caught(code):
    for name in METHOD_NAMES:
        assert list(lines_that_test_a_name(ast.parse(code.replace("NAME", repr(name))))), name


def test_choosing_a_method_by_its_name_is_no_branch():
    code = "solver = Solver('mixture') if method_of(other).is_filter and steps > 1 else 'shark'"
    assert not list(lines_that_test_a_name(ast.parse(code)))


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
