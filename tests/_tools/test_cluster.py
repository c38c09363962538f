"""Fits on a Dask cluster whose workers have several threads, and sometimes die."""

import os
import pickle
import threading
from concurrent.futures import Future
from uuid import uuid4

import dask
import numpy as np
import pytest
from distributed import Client, KilledWorker, LocalCluster, SchedulerPlugin
from joblib import parallel_config
from simulate import ESTIMATORS, driven
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from causal_rank import (
    ForecastPTEEstimator,
    LinkFeatures,
    MultilevelNetwork,
    NetworkCausalityDetector,
    NetworkComparison,
    PTEEstimator,
    RegimeDetector,
)
from causal_rank._tools.parallel import run_tasks
from causal_rank._tools.parameters import count_workers

X = driven(0, [(0, 1, 1), (1, 2, 2)], 1100, 4)
PATIENCE = 240  # seconds after which a deadlock fails the test


@pytest.fixture(scope="module")
def cluster():
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        # Or the cluster drops a worker for good if it is down again 15 s after an earlier death.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=2, threads_per_worker=2, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=PATIENCE)  # a dead worker is replaced
    return cluster


def on(client, function):
    """The result of ``function()`` under Dask's backend."""
    outcome = Future()

    def call():
        try:
            with parallel_config("dask", client=client):
                outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return outcome.result(PATIENCE)


def results(estimator, **settings):
    detector = NetworkCausalityDetector(estimator, random_state=0, **settings).fit(X)
    names = "pvalue_", "effect_", "delay_", "conditions_", "covariates_"
    return [getattr(detector, name).tolist() for name in names]


def kill_switch(marker):
    """A function that ends the first worker to call it."""
    parent = os.getpid()

    def kill_once():
        if os.getpid() != parent:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)

    return kill_once


@pytest.mark.parametrize("estimator", [*ESTIMATORS, PTEEstimator(n_jobs=1)], ids=repr)
def test_every_measure_on_threaded_workers(client, estimator):
    expected = results(estimator)
    assert on(client, lambda: results(estimator, verbose=True)) == expected


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_every_measure_when_a_worker_dies(client, estimator, tmp_path):
    kill_once = kill_switch(tmp_path / "killed")

    class DiesOnce(type(estimator)):
        def prepare(self, X, groups=None):
            tester = super().prepare(X, groups)

            class Dying(type(tester)):
                def test_into(self, target, sources):
                    kill_once()
                    return super().test_into(target, sources)

            tester.__class__ = Dying
            return tester

    expected = results(estimator)
    assert on(client, lambda: results(DiesOnce(**estimator.get_params()))) == expected
    assert (tmp_path / "killed").exists()


def test_a_comparison_on_workers(client):
    def compare():
        detector = NetworkCausalityDetector(contemporaneous=True)
        fit = NetworkComparison(detector, random_state=0).fit(X, np.arange(len(X)) // 100 % 2)
        return fit.pvalue_, fit.edges_.values.tolist()

    assert on(client, compare) == compare()


def test_many_subjects_on_workers(client):
    def measure():
        network = MultilevelNetwork().fit(X, groups=np.arange(len(X)) // 50)
        features = LinkFeatures().fit_transform([X[:200], X[200:]])
        return network.slopes_.tolist(), features.tolist()

    assert on(client, measure) == measure()


def test_regimes_on_workers(client):
    def search():
        flipped = np.array(X)
        flipped[len(X) // 2 :, 0] *= -1
        fit = RegimeDetector().fit(flipped)
        return fit.n_regimes_, fit.pvalue_, fit.labels_.tolist(), fit.edges_.effect.tolist()

    assert on(client, search) == (expected := search())
    assert expected[0] == 2


def test_nodes_on_workers(client):
    def fit():
        found = NetworkCausalityDetector(ForecastPTEEstimator(), nodes={"ends": [0, 2]}).fit(X)
        return found.pvalue_.tolist(), found.effect_.tolist()

    assert on(client, fit) == fit()


def test_a_late_death_loses_no_result(client, tmp_path):
    def task(kill_once, number):
        if number == 30:
            kill_once()
        return number

    kill_once = kill_switch(tmp_path / "killed")
    assert on(client, lambda: run_tasks(task, kill_once, range(40), None)) == list(range(40))
    assert (tmp_path / "killed").exists()


def test_each_worker_keeps_one_copy_of_what_is_shared(client):
    def task(shared, _):
        return os.getpid(), shared.setdefault("copy", uuid4())

    pids, copies = zip(*on(client, lambda: run_tasks(task, {}, range(8), None)), strict=True)
    assert len(set(pids)) == len(set(copies)) == 2
    assert os.getpid() not in pids


def test_the_tasks_do_not_carry_what_is_shared(client):
    class Scales(SchedulerPlugin):
        n_bytes = 0

        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "processing":
                self.n_bytes += len(pickle.dumps(scheduler.tasks[key].run_spec))

    scheduler = client.cluster.scheduler
    scales = Scales()
    shared = np.arange(100_000.0)
    scheduler.add_plugin(scales, name="scales")
    assert on(client, lambda: run_tasks(np.take, shared, range(50), None)) == list(range(50))
    scheduler.remove_plugin("scales")
    assert shared.nbytes < scales.n_bytes < 2 * shared.nbytes


def test_tasks_and_results_arrive_as_they_were(client):
    tasks = [(len, "abc"), [1, (2, 3)], {"a": None}, None]
    assert on(client, lambda: run_tasks(lambda _, task: task, None, tasks, None)) == tasks


def test_one_job_stays_off_the_cluster(client):
    assert on(client, lambda: run_tasks(lambda *_: os.getpid(), None, [0], 1)) == [os.getpid()]


def test_a_search_on_the_cluster_does_not_nest(client):
    def score(detector, X):
        here = os.getpid(), threading.get_ident()
        inner = run_tasks(lambda *_: (os.getpid(), threading.get_ident()), None, range(8), -1)
        assert here[0] != parent
        assert set(inner) == {here}
        assert count_workers(None) == count_workers(-1) == 1
        return detector.score(X)

    def scores(**settings):
        detector = NetworkCausalityDetector(PTEEstimator(), random_state=0)
        settings |= {"cv": TimeSeriesSplit(2), "error_score": "raise", "refit": False}
        search = GridSearchCV(detector, {"estimator__k": [4, 5]}, **settings).fit(X)
        return search.cv_results_["mean_test_score"].tolist()

    parent = os.getpid()
    expected = scores()
    assert on(client, lambda: scores(scoring=score)) == expected


def test_the_error_of_a_task_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        on(client, lambda: run_tasks(divmod, 1, [1, 0, 1], None))


def test_a_task_that_kills_every_worker_is_an_error(client, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    with pytest.raises(KilledWorker):
        on(client, lambda: run_tasks(lambda *_: os._exit(1), None, [0], None))
