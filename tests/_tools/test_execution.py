"""Threads, processes, interruptions and installs."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest
from joblib import parallel_config
from simulate import ESTIMATORS, driven
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_info

import causal_rank
from causal_rank import NetworkCausalityDetector, PTEEstimator, PTERVEstimator
from causal_rank._measures import ksg
from causal_rank._tools.blas import single_threaded_blas

X = driven(0, [(0, 1, 1), (1, 2, 2)], 600, 6)


def results(estimator=None, **settings):
    detector = NetworkCausalityDetector(estimator, random_state=0, **settings).fit(X)
    names = "pvalue_", "effect_", "conditions_", "covariates_"
    return [getattr(detector, name).tolist() for name in names]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_one_seed_gives_one_result(estimator, backend):
    expected = results(estimator)
    with parallel_config(backend=backend):
        assert results(estimator, n_jobs=2) == expected


def test_targets_sent_in_batches_give_the_same_result():
    wide = driven(0, [(0, 1, 1), (1, 2, 2)], 300, 25)
    detector = NetworkCausalityDetector(PTERVEstimator(m=2), random_state=0)
    expected = detector.fit(wide).pvalue_.tobytes()
    with parallel_config(backend="loky"):
        assert detector.set_params(n_jobs=2).fit(wide).pvalue_.tobytes() == expected


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_kinds_of_seed(seed):
    first, again, other = (
        PTEEstimator(n_surrogates=20, n_jobs=n_jobs, random_state=seed(value)).fit(X[:, :3])
        for n_jobs, value in [(1, 0), (2, 0), (1, 1)]
    )
    assert first.null_distribution_.tolist() == again.null_distribution_.tolist()
    assert first.null_distribution_.tolist() != other.null_distribution_.tolist()


def test_fits_from_several_threads_at_once():
    expected = results()
    pools = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: results(n_jobs=2), range(4))) == [expected] * 4
    assert threadpool_info() == pools


def test_blas_is_restored_by_another_thread_than_the_one_that_limited_it():
    def n_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before = n_threads()
    first = single_threaded_blas()
    second = single_threaded_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert n_threads() <= {1}
        assert n_threads() == before


def test_progress_bar(capsys):
    results()
    assert capsys.readouterr().err == ""
    results(verbose=True)
    assert "30/30" in capsys.readouterr().err


def test_ctrl_c_stops_the_workers_and_leaves_no_fit():
    calls = []
    workers = set()
    first = threading.Lock()

    def interrupt(source, rng):
        calls.append(None)
        workers.add(threading.current_thread())
        if first.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        return rng.permutation(source)

    detector = NetworkCausalityDetector(
        PTERVEstimator(test=interrupt, n_surrogates=10**6), n_jobs=2
    )
    with pytest.raises(KeyboardInterrupt):
        detector.fit(X)
    assert not any(worker.is_alive() for worker in workers - {threading.current_thread()})
    assert len(calls) < 10**5
    with pytest.raises(NotFittedError):
        check_is_fitted(detector)


def test_ctrl_c_acts_between_the_blocks_of_a_neighbour_search(monkeypatch):
    # The stand-in is compiled too, since any Python code would notice Ctrl-C by itself.
    interrupt = ctypes.CFUNCTYPE(None)(("PyErr_SetInterrupt", ctypes.pythonapi))
    n_blocks = np.zeros(1)

    @numba.njit
    def count(n_blocks, space, packed, terms, start, stop):
        n_blocks += 1
        interrupt()

    monkeypatch.setattr(ksg, "local_terms", partial(count, n_blocks))
    with pytest.raises(KeyboardInterrupt):
        PTEEstimator().fit(driven(0, [], 3000))
    assert n_blocks == 1


@pytest.mark.parametrize("kind", [PTERVEstimator, NetworkCausalityDetector])
def test_a_failed_fit_changes_nothing(kind, henon):
    estimator = kind()
    with pytest.raises(ValueError, match="too few rows"):
        estimator.fit(X[:5, :2])
    assert not [name for name in vars(estimator) if name.endswith("_")]
    before = dict(vars(estimator.fit(henon)))
    with pytest.raises(ValueError, match="too few rows"):
        estimator.fit(X[:5, :2])
    assert all(value is before[name] for name, value in vars(estimator).items())
    assert not hasattr(estimator.fit(X[:, :2]), "feature_names_in_")


def test_an_install_with_nowhere_to_cache(tmp_path):
    package = tmp_path / "causal_rank"
    shutil.copytree(
        Path(causal_rank.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the place of each cache folder stops even root, unlike permissions.
    for folder in [package, *(path for path in package.iterdir() if path.is_dir())]:
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(package / "py.typed")
    )
    code = """
import numpy, causal_rank
X = numpy.random.default_rng(0).normal(size=(200, 2))
print(causal_rank.__file__, causal_rank.PTERVEstimator(test=None).fit(X).n_samples_used_)
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | nowhere
    )
    assert printed.decode().split() == [str(package / "__init__.py"), "197"]
