"""The nearest-neighbour kernel on skewed sources, whose outliers it searches for one by one."""

import numpy as np
import pytest
import twins

from causal_rank._measures.ksg import KSGMeasure
from causal_rank.base import Sources, Vectors


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("n", "m", "n_known", "T", "k", "theiler"),
    [(531, 2, 4, 1, 5, 0), (320, 1, 1, 2, 1, 7), (257, 3, 2, 3, 20, 2)],
)
def test_skewed_sources_against_the_slow_twin(n, m, n_known, T, k, theiler, ties):
    rng = np.random.default_rng(0)
    future, past, source = (rng.lognormal(0, 1.5, size=(size, n)) for size in (T, n_known, m))
    past, source = (np.round(past), np.round(source)) if ties else (past, source)
    times = np.arange(n) + 2**32 * (np.arange(n) // 100)
    batch = Sources(source[None], rng.integers(n, size=13))
    excluded = abs(times[:, None] - times) <= theiler
    slow = [
        twins.ksg_local_values(future.T, batch.vectors(0, shift).T, past.T, k, excluded).mean()
        for shift in batch.shifts
    ]
    measure = KSGMeasure(Vectors(future, past, [], times), k, theiler)
    np.testing.assert_allclose(measure.values(batch)[0], slow, atol=1e-12)
