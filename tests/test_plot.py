import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from simulate import driven, noise
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from causal_rank import Detrender, NetworkCausalityDetector, PTERVEstimator
from causal_rank.plot import plot_matrix, plot_network, plot_null, plot_search

NAMES = [r"$\oops^$", "_b_", "Волга"]


@pytest.fixture(scope="module")
def detector(henon):
    return NetworkCausalityDetector(random_state=0).fit(henon.set_axis(NAMES, axis=1))


def drawn(ax):
    ax.figure.canvas.draw()  # fails if a name is parsed as mathematics
    return ax


def test_network_against_a_truth(detector):
    assert [text.get_text() for text in drawn(plot_network(detector)).texts] == NAMES
    ax = plt.subplots()[1]
    assert plot_network(detector, true_adjacency=np.eye(3, k=1), ax=ax) is ax
    found, missed, false = ax.patches
    assert len({to_hex(arrow.get_edgecolor()) for arrow in ax.patches}) == 3
    assert missed.get_linestyle() != found.get_linestyle()
    is_stronger = detector.effect_[0, 1] > detector.effect_[2, 1]
    assert (found.get_linewidth() > false.get_linewidth()) == is_stronger


def test_network_shows_delays_and_an_empty_result():
    scan = NetworkCausalityDetector(PTERVEstimator(delay=range(6)), random_state=0)
    assert drawn(plot_network(scan.fit(driven(0, [(0, 1, 5)])))).texts[-1].get_text() == "4"
    assert not drawn(plot_network(scan.set_params(min_effect=9).fit(noise(0)))).patches


def test_matrix(detector):
    ax = drawn(plot_matrix(detector))
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("source", "target")
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES
    assert ax.images[0].get_array()[2, 1] == detector.effect_[2, 1]
    assert ax.collections[0].get_offsets().tolist() == [[1, 0], [1, 2]]


@pytest.mark.parametrize("test", [*PTERVEstimator._tests, lambda source, rng: source])
def test_null(test, henon):
    fit = PTERVEstimator(test=test).fit(henon.set_axis(NAMES, axis=1))
    ax = drawn(plot_null(fit))
    assert ax.lines[0].get_xdata()[0] == fit.statistic_
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(1)


def test_search_in_a_pipeline(henon):
    grid = {f"ptervestimator__{k}": v for k, v in {"m": [2, 3], "tau": [1, 2, 3], "T": [1]}.items()}
    pipeline = make_pipeline(Detrender(), PTERVEstimator(test=None))
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2)).fit(henon)
    ax = drawn(plot_search(search))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["best", "m=2", "m=3"]
    assert ax.lines[-1].get_ydata()[0] == search.best_score_


def test_clear_errors(detector, henon, monkeypatch):
    with pytest.raises(NotFittedError):
        plot_network(NetworkCausalityDetector())
    with pytest.raises(TypeError, match="Expected a fitted GridSearchCV"):
        plot_search(detector)
    with pytest.raises(ValueError, match="test=None"):
        plot_null(PTERVEstimator(test=None).fit(henon))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        plot_matrix(detector)
