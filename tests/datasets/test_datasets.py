import numpy as np
import pytest

from causal_rank.datasets import (
    add_drift,
    make_common_driver,
    make_coupled_henon,
    make_coupled_lorenz,
    make_random_network,
)


@pytest.mark.parametrize(
    "make", [make_common_driver, make_coupled_henon, make_coupled_lorenz, make_random_network]
)
def test_seeds_shapes_and_drift(make):
    (X, truth), (again, _), (other, _) = (make(400, random_state=seed) for seed in (0, 0, 1))
    assert X.shape == (400, len(truth))
    assert truth.dtype == bool
    assert truth.any()
    assert not truth.diagonal().any()
    assert np.array_equal(X, again)
    assert not np.array_equal(X, other)
    trend = (make(400, drift=1, random_state=0)[0] - X) / X.std(axis=0)
    assert np.diff(trend, 2, axis=0).std() == pytest.approx(2**0.5 / 100, rel=0.1)
    with pytest.raises(ValueError, match="n_times=0"):
        make(0)


def test_henon_follows_its_equations():
    X, truth = make_coupled_henon(200, 4, coupling=0.3, random_state=0)
    mixing = 0.15 * truth + np.diag([1, 0.7, 0.7, 1])
    np.testing.assert_allclose(X[2:], 1.4 - (X[1:-1] @ mixing) ** 2 + 0.3 * X[:-2], atol=1e-12)
    assert not make_coupled_henon(5, coupling=0)[1].any()


def test_strong_coupling_synchronises_lorenz():
    correlation = [
        np.corrcoef(make_coupled_lorenz(2000, 2, coupling=C, random_state=0)[0].T)[0, 1]
        for C in (0, 20)
    ]
    assert abs(correlation[0]) < 0.5 < 0.999 < correlation[1]


def test_common_driver_has_the_papers_coefficients():
    x, y, z = make_common_driver(50_000, c=1, random_state=0)[0].T
    noises = [x[1:] - 2 * z[1:], y[1:] + z[1:] - x[:-1], z[1:] - 0.8 * z[:-1]]
    np.testing.assert_allclose(np.cov(noises), np.diag([1, 4, 1]), atol=0.08)


def test_random_network_acts_along_its_links_and_has_its_outliers():
    X, truth = make_random_network(5000, 2, n_links=1, max_delay=0, random_state=0)
    ((source, target),) = np.argwhere(truth)

    def explained(i, j):
        design = np.c_[X[:-1, j], np.vander(X[:-1, i], 5)]
        return (
            1
            - np.linalg.lstsq(design, X[1:, j])[1]
            / np.linalg.lstsq(design[:, [0, -1]], X[1:, j])[1]
        )

    assert explained(target, source) < 0.005 < 0.2 < explained(source, target)
    spiked, _ = make_random_network(5000, 2, n_links=1, max_delay=0, outliers=0.01, random_state=0)
    spikes = np.abs(spiked - X) / X.std(axis=0)
    assert spikes[spikes > 0] == pytest.approx(30)
    assert np.mean(spikes > 0) == pytest.approx(0.01, rel=0.3)


def test_drift_scales_with_each_series():
    X = np.random.default_rng(0).normal(size=(500, 2))
    np.testing.assert_allclose(
        add_drift(X * [1, 9], random_state=0), add_drift(X, random_state=0) * [1, 9]
    )
