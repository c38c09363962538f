"""The runner of tasks on threads and processes, and the limits that hold inside a task."""

import os
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from ctypes import CDLL
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import ThreadpoolController, threadpool_info

from causal_rank._tools import blas
from causal_rank._tools.lazy import cached_property
from causal_rank._tools.parallel import run_tasks
from causal_rank._tools.parameters import count_workers

PATIENCE = 60  # seconds after which a thread that waits for another fails, and does not hang
BACKENDS = ["sequential", "threading", "loky"]


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def on_two_threads(probe):
    """What ``probe`` gives in each of two tasks that are sure to overlap."""

    def task(both, _):
        both.wait()
        return probe()

    return run_tasks(task, threading.Barrier(2, timeout=PATIENCE), range(2), 2)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("n_tasks", [0, 1, 50])
def test_results_come_in_order(backend, n_tasks):
    with parallel_config(backend):
        results = run_tasks(lambda shared, task: shared + task, 7, iter(range(n_tasks)), 2)
    assert results == list(range(7, 7 + n_tasks))


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_bar_counts_weights(backend, capsys):
    with parallel_config(backend):
        run_tasks(max, 0, [1, 2], 2, progress="Counting", weights=[3, 4], unit="sheep")
    shown = capsys.readouterr().err
    assert all(text in shown for text in ["Counting", "7/7", "sheep"])


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_error_of_a_task_reaches_the_caller(backend):
    with parallel_config(backend), pytest.raises(ZeroDivisionError):
        run_tasks(divmod, 1, [1, 0, 1], 2)


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_cancels_the_other_thread_and_is_the_one_raised(failing):
    both, cancelled, started = threading.Barrier(2, timeout=PATIENCE), threading.Event(), []

    def task(_, number):
        started.append(number)
        both.wait()
        if number == failing:
            raise KeyError
        cancelled.wait(PATIENCE)
        raise CancelledError

    with pytest.raises(KeyError):
        run_tasks(task, None, range(9), 2, cancel=cancelled.set)
    assert cancelled.is_set()
    assert sorted(started) == [0, 1]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_task_starts_no_workers(backend):
    def where(*_):
        return os.getpid(), threading.get_ident()

    def task(*_):
        inner = run_tasks(where, None, range(3), 2) + Parallel(2)(delayed(where)() for _ in "ab")
        return [count_workers(n) for n in (None, 2, -1)], set(inner) == {where()}

    with parallel_config(backend):
        assert run_tasks(task, None, range(4), 2) == [([1, 1, 1], True)] * 4
    assert count_workers(2) == 2


@pytest.mark.parametrize(
    ("config", "n_jobs", "expected"),
    [
        ({}, None, 1),
        ({}, -1, cpu_count()),
        ({"n_jobs": 3}, None, 3),
        ({"n_jobs": 3}, 1, 1),
        ({"backend": "threading"}, None, 1),
        ({"backend": "sequential"}, 2, 1),
        ({"backend": "loky"}, None, cpu_count()),
        ({"backend": "loky", "n_jobs": 3}, None, 3),
        ({"backend": "loky"}, np.int64(3), 3),
    ],
)
def test_count_of_workers(config, n_jobs, expected):
    with parallel_config(**config):
        assert count_workers(n_jobs) == expected


def test_n_jobs_from_parallel_config_gives_threads():
    with parallel_config(n_jobs=2):
        both = threading.Barrier(2, timeout=PATIENCE)
        assert sorted(run_tasks(lambda both, _: both.wait(), both, range(2), None)) == [0, 1]


@pytest.mark.parametrize("config", [{"backend": "loky"}, {"prefer": "processes"}])
def test_the_tasks_of_a_process_share_one_copy_for_one_run(config):
    def task(seen, _):
        seen.append(None)
        return os.getpid(), len(seen)

    for _ in range(2):
        with parallel_config(**config):
            pids, counts = np.transpose(run_tasks(task, [], range(40), 2))
        assert os.getpid() not in pids
        for pid in set(pids):
            assert sorted(counts[pids == pid]) == list(range(1, sum(pids == pid) + 1))


def test_blas_has_one_thread_in_a_task():
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2):
        before = blas_threads()
        assert on_two_threads(blas_threads) == [[1] * len(before)] * 2
        assert blas_threads() == before
    with parallel_config("loky", inner_max_num_threads=2):
        assert run_tasks(lambda *_: set(blas_threads()) - {1}, None, range(2), 2) == [set()] * 2


@pytest.fixture
def openmp(monkeypatch):
    """scikit-learn's OpenMP library, posing as an OpenBLAS that takes its limit from there."""
    controller = ThreadpoolController()
    runtimes = controller.select(prefix=["libgomp", "libomp"]).lib_controllers
    if not runtimes:
        pytest.skip("no OpenMP library with a limit for each thread")
    build = SimpleNamespace(internal_api="openblas", threading_layer="openmp")
    build.filepath = runtimes[0].filepath
    libraries = [blas._find_swap(build)], controller.select(user_api="blas")
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    return CDLL(build.filepath)


def test_a_limit_for_each_thread_holds_in_every_task(openmp):
    assert on_two_threads(openmp.omp_get_max_threads) == [1, 1]


def test_overlapping_runs_leave_each_caller_its_own_limit(openmp):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def task(_, events):
        events[0].set()
        assert events[1].wait(PATIENCE)
        return openmp.omp_get_max_threads()

    def call(limit, *events):
        openmp.omp_set_num_threads(limit)
        return *run_tasks(task, None, [events], 1), openmp.omp_get_max_threads()

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(call, 3, first_in, second_in)
        first.add_done_callback(lambda _: first_out.set())
        assert first_in.wait(PATIENCE)
        second = pool.submit(call, 5, second_in, first_out)
    assert [first.result(), second.result()] == [(1, 3), (1, 5)]


def test_threads_compute_a_cached_property_at_once_and_agree():
    both = threading.Barrier(2, timeout=PATIENCE)

    class Slow:
        @cached_property
        def value(self):
            return [both.wait()]

    slow = Slow()
    first, second = run_tasks(lambda slow, _: slow.value, slow, range(2), 2)
    assert first is second is slow.value
