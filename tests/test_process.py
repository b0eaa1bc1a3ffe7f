"""The command ends cleanly on Ctrl-C, and copes with any place that its output is sent to."""

import io
import os
import signal
import subprocess
import sys

import pytest

from pnsde_core.cli import main
from tests.server import ROOT, dashboard

posix_only = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX signals and pipes.")

COMMAND = "import sys\nfrom pnsde_core.cli import main\nsys.exit(main())"
# Each of these makes the process interrupt itself at one moment.
WHILE_JAX_LOADS = """
import os, sys
sys.addaudithook(lambda event, args: event == "import" and args[0] == "jaxlib" and os.kill(0, 2))
"""
WHILE_COMPILING = """
import os, threading
from jax._src import compiler
compile = compiler.backend_compile_and_load
def interrupted(backend, module, *arguments, **options):
    if "stablehlo.while" in str(module):
        threading.Timer(0.02, os.kill, (0, 2)).start()
    return compile(backend, module, *arguments, **options)
compiler.backend_compile_and_load = interrupted
"""


@pytest.fixture(autouse=True)
def _as_in_a_terminal(monkeypatch):
    """Let a child hear Ctrl-C even if the tests run in the background, and find this checkout."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def command_in(folder, prelude=""):
    (folder / "pnsde").write_text(f"{prelude}\n{COMMAND}")
    return [sys.executable, str(folder / "pnsde")]


def run(command, folder, **options):
    """Run a command in a process group of its own, and return its status and its errors."""
    options |= {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    result = subprocess.run(command, cwd=folder, timeout=120, **options)
    return result.returncode, result.stderr


@posix_only
@pytest.mark.parametrize(
    "moment, arguments",
    [
        (WHILE_JAX_LOADS, "check heston"),
        (WHILE_COMPILING, "check heston"),
        pytest.param(WHILE_COMPILING, "export out", marks=pytest.mark.sweep),
        pytest.param(WHILE_COMPILING, "reproduce --output out", marks=pytest.mark.sweep),
    ],
    ids=["loading", "check", "export", "reproduce"],
)
def test_ctrl_c_ends_a_subcommand_with_one_line(moment, arguments, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "false")
    status, errors = run([*command_in(tmp_path, moment), *arguments.split()], tmp_path)
    assert status == -signal.SIGINT
    assert errors.endswith("\npnsde: interrupted.\n") and "Traceback" not in errors
    assert not list(tmp_path.glob("out/.*"))


@posix_only
@pytest.mark.parametrize("by_streamlit", [False, pytest.param(True, marks=pytest.mark.sweep)])
def test_ctrl_c_ends_a_server_that_is_still_preparing(by_streamlit, tmp_path):
    with dashboard(tmp_path, None if by_streamlit else command_in(tmp_path)) as (_, server):
        server.send_signal(signal.SIGINT)
        assert server.wait(60) == -signal.SIGINT
    log = (tmp_path / "server.log").read_text()
    assert log.endswith("\npnsde: interrupted.\n") and "Traceback" not in log


@posix_only
def test_a_reader_that_has_left_ends_the_command_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        assert run([*command_in(tmp_path), "--help"], tmp_path, stdout=pipe) == (141, "")


def test_redirected_output_is_utf_8_whatever_the_code_page(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)  # As it is when closed.
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    (tmp_path / "model.sde").write_text("dx = θ dt\nx(0) = 0", encoding="utf-8")
    assert main(["check", str(tmp_path / "model.sde"), "--json"]) == 2
    sys.stderr.flush()
    assert "Unknown name θ" in sys.stderr.buffer.getvalue().decode()
