"""What series owe to the clock is no link, for any measure."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simulate import detect, driven, links, noise

from causal_rank import Detrender, ForecastPTEEstimator, PTEEstimator, PTERVEstimator

MEASURES = [ForecastPTEEstimator(), PTERVEstimator(), PTEEstimator()]
TIME = np.arange(1200)
CYCLES = {
    "daily": np.c_[10 * np.sin(2 * np.pi * TIME / 24), 10 * np.exp(-((TIME % 24 - 8) ** 2) / 4)],
    "weekly": 3 * np.c_[TIME % 7 >= 5, np.isin(TIME % 7, (4, 5))],
    "yearly": 6 * np.sin(2 * np.pi * TIME[:, None] / 365.25 + [0, 1]),
    "hum": 2 * np.sin(2 * np.pi * 50.02 * TIME[:, None] / 250 + [0, 1]),
}


def staggered(X, seed):
    """Units that enter in different years, and share each year's shocks."""
    rng = np.random.default_rng(seed + 999)
    values = X.reshape(30, 40, 2) + 2 * rng.normal(size=(40, 2)) + 3 * rng.normal(size=(30, 1, 2))
    index = pd.MultiIndex.from_product([range(30), range(1980, 2020)], names=["firm", "year"])
    has_begun = np.arange(40) >= rng.integers(0, 20, (30, 1))
    panel = pd.DataFrame(values.reshape(-1, 2), index)[has_begun.ravel()]
    return panel, panel.index.get_level_values("firm")


def own_trends(X, seed):
    slopes = np.random.default_rng(seed + 999).normal(size=(100, 1, 1))
    return X + (slopes * np.arange(12)[:, None]).reshape(-1, 1), TIME // 12


def evoked(X, seed):
    """A response that reaches the second series later, and varies in size from trial to trial."""
    sizes = np.random.default_rng(seed + 999).normal(5, 1.5, (30, 1, 1))
    response = np.exp(-((np.arange(40)[:, None] - [15, 19]) ** 2) / 18)
    return X + (sizes * response).reshape(-1, 2), TIME // 40


SPOILERS = {name: lambda X, _, cycle=cycle: (X + cycle, None) for name, cycle in CYCLES.items()}
SPOILERS |= {"staggered units": staggered, "own trends": own_trends, "evoked": evoked}


@pytest.mark.filterwarnings("ignore:A forecast clearly shows")
@pytest.mark.parametrize("estimator", MEASURES, ids=repr)
@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_the_clock_makes_no_link(estimator, spoil):
    systems = (spoil(noise(seed, 1200, 2), seed) for seed in range(30))
    assert sum(bool(links(detect(X, estimator, groups))) for X, groups in systems) <= 4


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_the_clock_hides_no_link(spoil):
    X, groups = spoil(driven(0, [(0, 1, 1)], 1200), 0)
    assert links(detect(X, ForecastPTEEstimator(), groups, alpha=0.01)) == {(0, 1)}


@pytest.mark.parametrize(("name", "period"), [("weekly", 7), ("daily", 24)])
@pytest.mark.parametrize("estimator", [PTEEstimator(), PTERVEstimator(test="gamma_centered")])
def test_the_papers_tests_name_the_period_and_the_remedy_works(estimator, name, period):
    X = noise(0, 1200, 2) + CYCLES[name]
    with pytest.warns(UserWarning, match=f"cycles of .*{period}.* rows in columns 0, 1.*seasonal"):
        estimator.fit(X)
    without = Detrender(method="seasonal", period=period).fit_transform(X)
    assert estimator.fit(without).pvalue_ > 0.01


def test_short_trials_keep_the_size_of_their_response():
    """There it cannot be told from what the trial's own start sets off."""
    X, groups = evoked(noise(0, 1200, 2), 0)
    assert ForecastPTEEstimator().fit(X, groups=groups).cleaning_.response_sizes.all()
    is_kept = (TIME % 40 >= 8) & (TIME % 40 < 28)
    short = ForecastPTEEstimator().fit(X[is_kept], groups=groups[is_kept])
    assert not short.cleaning_.response_sizes.any()


@pytest.mark.parametrize("seed", range(4))
def test_a_resonance_in_many_trials_is_no_cycle(seed):
    X = lfilter([1], [1, -0.53, 0.75], noise(seed, 100_000, 2), axis=0)
    fitted = ForecastPTEEstimator().fit(X, groups=np.arange(len(X)) // 500)
    assert fitted.cleaning_.cycles.tolist() == [(), ()]
