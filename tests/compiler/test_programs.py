import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pnsde_core.compiler.programs import compiled


def test_a_ready_program_runs_while_others_compile_and_a_third_waits_its_turn():
    entered, release = threading.Semaphore(0), threading.Event()

    def slow(number, x):
        entered.release()
        release.wait(60)
        return x + number

    ready = compiled(lambda x: 2 * x)
    ready(1.0)
    with ThreadPoolExecutor(3) as pool:
        jobs = [pool.submit(compiled(slow, number), 1.0) for number in range(3)]
        try:
            assert entered.acquire(timeout=30) and entered.acquire(timeout=30)
            assert ready(2.0) == 4 and not entered.acquire(timeout=0.2)
        finally:
            release.set()
    assert [job.result() for job in jobs] == [1, 2, 3]


def test_a_trace_that_fails_gives_its_turn_back():
    def fails(number, x):
        raise ZeroDivisionError

    for number in range(3):
        with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
            pool.submit(compiled(fails, number), 1.0).result(30)
