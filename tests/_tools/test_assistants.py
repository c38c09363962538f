"""Processes that join a long run: they change the time that it takes, and nothing else."""

import os
import threading
import time
from multiprocessing import get_context

import numpy as np
import pytest
from joblib import parallel_config
from simulate import detect

from causal_rank import ForecastPTEEstimator
from causal_rank._tools import assistants
from causal_rank._tools.parallel import run_tasks
from causal_rank.datasets import make_random_network

PATIENCE = 120  # seconds after which a caller that waits for an assistant fails, and does not hang
CALLER = os.getpid()


@pytest.fixture
def eager(monkeypatch):
    """Every run counts as long."""
    monkeypatch.setattr(assistants, "_WORTH_A_START", 0)
    monkeypatch.setattr(assistants, "_WORTH_A_PARCEL", 0)


def run_beside_an_assistant(in_assistant, flag, n_tasks=12):
    """The caller waits in its first task until an assistant has begun one."""
    caller = CALLER

    def task(_, number):
        if os.getpid() != caller:
            flag.touch()
            in_assistant()
        deadline = time.monotonic() + PATIENCE
        while not flag.exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return number, os.getpid()

    return run_tasks(task, None, range(n_tasks), 2, holds_gil=True)


def test_an_assistant_shares_a_long_run(eager, tmp_path):
    numbers, pids = zip(*run_beside_an_assistant(lambda: None, tmp_path / "begun"), strict=True)
    assert numbers == tuple(range(12))
    assert CALLER in pids
    assert len(set(pids)) == 2


@pytest.mark.parametrize(
    "mishap",
    [lambda: os._exit(1), lambda: 1 / 0, lambda: time.sleep(PATIENCE)],
    ids=["dies", "raises", "hangs"],
)
def test_the_caller_does_what_an_assistant_does_not_deliver(eager, tmp_path, mishap):
    assert run_beside_an_assistant(mishap, tmp_path / "begun") == [(n, CALLER) for n in range(12)]


def test_an_assistant_may_keep_much_memory():
    def grow():
        assistants.kept = np.ones(50_000_000)
        time.sleep(1.1)  # loky looks once a second
        return os.getpid()

    executor = assistants._take_executor()
    pids = [executor.submit(task).result() for task in (os.getpid, grow, os.getpid)]
    executor.shutdown(kill_workers=True)
    assert len(set(pids)) == 1


def leave_an_assistant_idle(flag):
    assistants._WORTH_A_START = 0
    assistants._LINGER = 10 * PATIENCE
    run_beside_an_assistant(lambda: None, flag)


def test_a_process_that_had_an_assistant_ends_without_waiting_for_it(tmp_path):
    process = get_context("spawn").Process(
        target=leave_an_assistant_idle, args=[tmp_path / "begun"]
    )
    process.start()
    process.join(PATIENCE)
    process.kill()
    assert process.exitcode == 0


def test_an_error_reaches_the_caller(eager):
    with pytest.raises(ZeroDivisionError):
        run_tasks(divmod, 1, [1, 1, 0], 2, holds_gil=True)


def test_what_cannot_be_pickled_is_run_by_the_caller(eager):
    assert run_tasks(lambda _, n: n, threading.Lock(), range(5), 2, holds_gil=True) == [*range(5)]


def test_a_short_run_starts_no_process(monkeypatch):
    started = []
    monkeypatch.setattr(assistants, "_take_executor", lambda: started.append(True))
    assert run_tasks(max, 0, range(5), 2, holds_gil=True) == [*range(5)]
    assert not started


@pytest.mark.parametrize("config", [{"backend": "threading"}, {"prefer": "threads"}])
def test_a_user_who_asks_for_threads_gets_them(eager, config):
    both = threading.Barrier(2, timeout=PATIENCE)
    with parallel_config(**config):
        places = run_tasks(lambda both, _: both.wait(), both, range(2), 2, holds_gil=True)
    assert sorted(places) == [0, 1]


@pytest.mark.filterwarnings("ignore::causal_rank.CausalRankWarning")
@pytest.mark.parametrize("estimator", [ForecastPTEEstimator(), None], ids=repr)
def test_a_fit_is_the_same_when_assistants_do_all_its_tasks(eager, monkeypatch, estimator):
    def only_watch(run):
        with run._changed:
            assert run._changed.wait_for(lambda: not (run._waiting or run._lent), PATIENCE)

    X = make_random_network(1500, 8, random_state=0)[0]
    X[:, 1] += X[:, 0] ** 2
    settings = {"contemporaneous": True, "time_reversal": True}
    alone = detect(X, estimator, **settings)
    monkeypatch.setattr(assistants._Run, "next_for_caller", only_watch)
    shared = detect(X, estimator, n_jobs=2, **settings)
    np.testing.assert_array_equal(shared.pvalue_, alone.pvalue_)
    assert shared.edges_.equals(alone.edges_)
    assert shared.explain().equals(alone.explain())
