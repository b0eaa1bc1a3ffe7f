"""This module compiles programs with the options that suit them, and keeps a bounded cache."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax

from pnsde_core.cautions import Code, warn
from pnsde_core.compiler.precision import require_float64
from pnsde_core.compiler.tracers import being_traced, require_untraced

UNKNOWN_OPTION = Code("unknown-compiler-option")
UNTESTED_JAX = Code("untested-jax")

NEWEST_TESTED = 0, 12, 2  # The extra "tuned" in pyproject.toml has the same bound.

# Whether XLA still has its older generator of CPU code, which compiles faster.
HAS_OLD_GENERATOR = jax.__version_info__ < (0, 11)

# This is empirical, and trades memory against compiling again. A program takes about 3 MB, and a
# model needs about twelve on a tour of the pages.
MAX_PROGRAMS = 192
# This is empirical too. Tracing holds Python's global lock, so more threads at it would shorten
# the queue for new programs, but starve the threads whose programs are ready.
_MAX_COMPILING_THREADS = 2

_COMPILING = threading.Semaphore(_MAX_COMPILING_THREADS)
_this_thread = threading.local()


def is_tuned() -> bool:
    """Return whether programs may rely on how XLA compiles for a CPU.

    They may on a tested release of JAX, unless the environment's PNSDE_BACKEND says otherwise.
    """
    asked = os.environ.get("PNSDE_BACKEND", "")
    if asked not in ("", "plain", "tuned"):
        raise ValueError(f"PNSDE_BACKEND must be 'plain' or 'tuned'; got {asked!r}. Or unset it.")
    if asked == "plain" or jax.default_backend() != "cpu":
        return False
    if asked == "tuned" or jax.__version_info__ <= NEWEST_TESTED:
        return True
    _warn_of_untested_jax()
    return False


@functools.cache
def _warn_of_untested_jax() -> None:
    caution = UNTESTED_JAX.caution(
        f"JAX {jax.__version__} is newer than any that pnsde was tuned for, so it takes its plain "
        "back end, which gives the same results more slowly. For full speed, install "
        f"'jax<={'.'.join(map(str, NEWEST_TESTED))}'. PNSDE_BACKEND=plain silences this."
    )
    warn([caution], UserWarning)


def compiled(function: Callable[..., Any], *static: Hashable, **kind: bool) -> Callable[..., Any]:
    """Return the `program_of` these arguments for the back end that is in use."""
    return program_of(function, *static, tuned=is_tuned(), **kind)


@functools.lru_cache(maxsize=MAX_PROGRAMS)
def program_of(
    function: Callable[..., Any],
    *static: Hashable,
    tuned: bool,
    nestable: bool = False,
    kernel: bool = False,
    optimised: bool = True,
) -> Callable[..., Any]:
    """Return `function` under `jax.jit`, with its first arguments fixed at `static`.

    JAX's own cache for static arguments keeps thousands of programs. Here each has a `jit` of its
    own, so dropping it from this cache frees its machine code.

    A program that may be called inside another JAX transformation must be `nestable`, as compiler
    options are refused there. One that uses `kernel.as_one_kernel` must set `kernel`. One that is
    not `optimised` compiles in about half the time, and takes up to three times as long to run.
    One that is not `tuned` gets no options at all.
    """
    options = _compiler_options(kernel) if tuned and not nestable else None
    if options is not None and not optimised:
        options = options | {"xla_backend_optimization_level": 0}

    def traced(*arguments: Any) -> Any:
        if not nestable and not getattr(_this_thread, "is_compiling", False):
            _this_thread.is_compiling = _COMPILING.acquire()
        return function(*static, *arguments)

    program = jax.jit(traced, compiler_options=options)

    def outermost(*arguments: Any) -> Any:
        """Run the program outside any transformation, and release what `traced` acquired."""
        require_float64()
        was_compiling = getattr(_this_thread, "is_compiling", False)
        try:
            result = program(*arguments)
        except ValueError as error:
            if "compiler_options" not in str(error):
                raise
            raise being_traced("The call") from None
        finally:
            if getattr(_this_thread, "is_compiling", False) and not was_compiling:
                _this_thread.is_compiling = False
                _COMPILING.release()
        require_untraced("The call", result)
        return result

    return program if nestable else outermost


def has_kernel_options() -> bool:
    """Return whether kernels are in use, and this XLA knows all the options that they need.

    Without them, it may put calls to its libraries inside a kernel.
    """
    return is_tuned() and _compiler_options(True) == wanted_options(kernel=True)


@functools.cache
def _compiler_options(kernel: bool = False) -> dict[str, Any]:
    """Return those of the wanted options that this XLA knows, and warn of each other one."""
    options, wanted = {}, wanted_options(kernel=kernel)
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        jax.jit(lambda x: x).lower(0.0).compile(wanted)
        return wanted
    for name, value in wanted.items():
        try:
            jax.jit(lambda x: x).lower(0.0).compile({name: value})
            options[name] = value
        except jax.errors.JaxRuntimeError:
            caution = UNKNOWN_OPTION.caution(
                f"JAX {jax.__version__} has no compiler option {name}, so pnsde may be slow. The "
                "results are not affected. Install a release of JAX that its README lists."
            )
            warn([caution], UserWarning)
    return options


def wanted_options(*, kernel: bool = False) -> dict[str, Any]:
    """Return the options for XLA that make our programs fast, whether or not it knows them."""
    unwanted_passes = (
        "small-while-loop-hoisting",  # JAX 0.12 takes our longest loops for small ones.
        "cse_barrier_expander",  # JAX 0.10 would drop the barriers of fusion.py before it fuses.
    )
    options = {
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": ",".join(unwanted_passes),
    }
    if HAS_OLD_GENERATOR:
        options["xla_cpu_use_fusion_emitters"] = False  # The older generator takes half the time.
    if kernel:  # A kernel can neither call a library nor split its work among threads.
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
        options["xla_disable_hlo_passes"] = ",".join(
            [*unwanted_passes, "cpu-parallel-task-assigner"]
        )
    return options
