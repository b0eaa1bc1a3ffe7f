import subprocess
import sys

import pytest

from tests.server import ROOT

COMPILE_SOMETHING = """
import pathlib, sys, jax
from pnsde_core.compiler.disk_cache import keep_programs_in
jax.jit(lambda x: x + 2)(1.0)
keep_programs_in(pathlib.Path(sys.argv[1]))
jax.jit(lambda x: x + 1)(1.0)
"""


def test_an_interrupted_write_does_not_block_later_ones(tmp_path):
    for name in ("cut-short-cache", "whole-cache", "whole-atime"):
        (tmp_path / name).write_bytes(bytes(8))
    subprocess.run([sys.executable, "-c", COMPILE_SOMETHING, tmp_path], cwd=ROOT, check=True)
    entries = {path.name for path in tmp_path.glob("*-cache")}
    assert "whole-cache" in entries and "cut-short-cache" not in entries
    assert len(entries) > 1


@pytest.mark.sweep  # tests/test_program_cache.py checks the same in this process.
def test_an_entry_that_was_cut_short_is_replaced(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-c", COMPILE_SOMETHING, tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:40])
    subprocess.run(command, cwd=ROOT, check=True)
    assert entry.stat().st_size > 40
