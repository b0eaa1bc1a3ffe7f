"""This module sets up each process that runs tests, and holds the fixtures that all may use."""

import contextlib
import gc
import os

import hypothesis
import jax
import pytest

from tests import program_cache

# Tracing makes millions of small objects, and the usual threshold has them scanned again and again.
# These are empirical. Higher ones trade memory for time.
gc.set_threshold(100_000, 20, 20)

# Where workers fill all cores, XLA's idle threads spin at each other's cost, unless each has one.
if hasattr(os, "sched_setaffinity") and "PYTEST_XDIST_WORKER" in os.environ:
    CORES = sorted(os.sched_getaffinity(0))
    if len(CORES) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
        os.sched_setaffinity(0, [CORES[int(os.environ["PYTEST_XDIST_WORKER"][2:]) % len(CORES)]])

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    program_cache.start(config)


@pytest.hookimpl(tryfirst=True)  # Before xdist reads the groups.
def pytest_collection_modifyitems(items):
    """Keep a file's tests in one worker, unless they name a group of their own.

    They tend to share fixtures and traced programs, which each worker would otherwise make again.
    """
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))


@pytest.fixture
def compilations():
    """Return a context manager that lists the programs that JAX lowers inside it."""

    @contextlib.contextmanager
    def watch():
        lowered = []

        def listen(event, duration, **details):
            if event.endswith("jaxpr_to_mlir_module_duration"):
                lowered.append(details)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield lowered
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return watch
