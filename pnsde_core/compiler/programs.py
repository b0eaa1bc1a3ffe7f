"""The bounded cache of compiled programs."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import jax

from pnsde_core.compiler.precision import require_float64
from pnsde_core.compiler.tracers import being_traced, require_untraced

HAS_OLD_GENERATOR = jax.__version_info__ < (0, 11)
MAX_PROGRAMS = 192  # About 3 MB each. A model takes about twelve on a tour of the pages.

# Tracing holds Python's lock. Many threads at it would starve those whose programs are ready.
_COMPILING = threading.Semaphore(2)
_own = threading.local()


@functools.lru_cache(maxsize=MAX_PROGRAMS)
def compiled(
    function: Callable[..., Any], *static: Hashable, nestable: bool = False, kernel: bool = False
) -> Callable[..., Any]:
    """`function`, jitted with its first arguments fixed.

    JAX's own cache for static arguments keeps thousands of programs. Here each has a `jit` of its
    own, so dropping it from this cache frees its machine code. A program that may be called inside
    another JAX transformation must be `nestable`, as compiler options are refused there. One
    that uses kernel.py must say so with `kernel`.
    """
    options = None if nestable else _compiler_options(kernel)

    def traced(*arguments: Any) -> Any:
        if not nestable and not getattr(_own, "has_turn", False):
            _own.has_turn = _COMPILING.acquire()
        return function(*static, *arguments)

    program = jax.jit(traced, compiler_options=options)

    def outermost(*arguments: Any) -> Any:
        require_float64()
        had_turn = getattr(_own, "has_turn", False)
        try:
            result = program(*arguments)
        except ValueError as error:
            if "compiler_options" not in str(error):
                raise
            raise being_traced("The call") from None
        finally:
            if getattr(_own, "has_turn", False) and not had_turn:
                _own.has_turn = False
                _COMPILING.release()
        require_untraced("The call", result)
        return result

    return program if nestable else outermost


def has_kernel_options() -> bool:
    """Without them, XLA may put calls to its libraries inside a kernel."""
    return _compiler_options(True) == wanted_options(kernel=True)


@functools.cache
def _compiler_options(kernel: bool = False) -> dict[str, Any]:
    """The wanted options, less any that this XLA does not know, of which there is a warning."""
    options, wanted = {}, wanted_options(kernel=kernel)
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        jax.jit(lambda x: x).lower(0.0).compile(wanted)
        return wanted
    for name, value in wanted.items():
        try:
            jax.jit(lambda x: x).lower(0.0).compile({name: value})
            options[name] = value
        except jax.errors.JaxRuntimeError:
            warnings.warn(
                f"JAX {jax.__version__} has no compiler option {name}, so pnsde may be slow. The "
                "results are not affected. Install a release of JAX that its README lists.",
                stacklevel=2,
            )
    return options


def wanted_options(*, kernel: bool = False) -> dict[str, Any]:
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
    if kernel:
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
        options["xla_disable_hlo_passes"] = ",".join(
            [*unwanted_passes, "cpu-parallel-task-assigner"]
        )
    return options
