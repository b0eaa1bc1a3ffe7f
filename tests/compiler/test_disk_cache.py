import subprocess
import sys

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
