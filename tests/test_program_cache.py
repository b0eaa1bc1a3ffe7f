"""The tests' cache of compiled programs must never decide whether a test passes."""

import os
import subprocess
import sys
import uuid
import warnings
from pathlib import Path

import jax

from tests import program_cache


def entries(name):
    return list(Path(os.environ[program_cache.FOLDER_VARIABLE]).glob(f"jit_{name}-*"))


def run_doubling(name, **options):
    """Compile and run a program that this process has not seen. The name is part of its key."""

    def double(x):
        return 2 * x

    double.__name__ = name
    return jax.jit(double, compiler_options=options or None)(1.0)


def new_name():
    return f"f{uuid.uuid4().hex}"


def test_a_program_that_was_cut_short_is_replaced_without_a_warning():
    run_doubling(name := new_name())
    (entry,) = entries(name)
    entry.write_bytes(entry.read_bytes()[:40])
    with warnings.catch_warnings(action="error"):
        assert run_doubling(name) == 2
    assert entry.stat().st_size > 40


def test_other_compiler_options_make_another_program():
    name = new_name()
    for width in (256, 512, 512):
        run_doubling(name, xla_cpu_prefer_vector_width=width)
    assert len(entries(name)) == 2


def test_a_subprocess_shares_the_cache():
    name = new_name()
    script = f"import jax, pnsde_core\ndef {name}(x): return 2 * x\njax.jit({name})(1.0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    written = entries(name)
    run_doubling(name)
    assert len(written) == 1 and entries(name) == written


def test_the_oldest_programs_go_first(tmp_path):
    for time, name in enumerate(("old", "newer", "newest")):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (time, time))
    program_cache.trim(tmp_path, 25)
    assert {path.name for path in tmp_path.iterdir()} == {"newer", "newest"}
