import contextlib
import gc
import os

import hypothesis
import jax
import pytest

# Tracing makes millions of small objects, and the usual threshold has them scanned again and again.
gc.set_threshold(100_000, 20, 20)

# Where workers fill all cores, XLA's idle threads spin at each other's cost, unless each has one.
if hasattr(os, "sched_setaffinity") and "PYTEST_XDIST_WORKER" in os.environ:
    CORES = sorted(os.sched_getaffinity(0))
    if len(CORES) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
        os.sched_setaffinity(0, [CORES[int(os.environ["PYTEST_XDIST_WORKER"][2:]) % len(CORES)]])

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_programs(pytestconfig):
    """Compiled programs go in pytest's cache, where the workers and later runs share them."""
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_compilation_cache_dir", str(pytestconfig.cache.mkdir("programs")))


@pytest.fixture
def compilations():
    """A context manager that lists the programs that JAX lowers for compilation inside it."""

    @contextlib.contextmanager
    def watch():
        seen = []

        def listen(event, duration, **details):
            if event.endswith("jaxpr_to_mlir_module_duration"):
                seen.append(details)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield seen
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return watch
