import sys
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.dates import date2num
from simulate import detect, driven, noise
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from causal_rank import (
    Detrender,
    ForecastPTEEstimator,
    NetworkCausalityDetector,
    NetworkComparison,
    PTERVEstimator,
    SlidingWindowDetector,
    link_spectra,
)
from causal_rank.plot import (
    plot_comparison,
    plot_matrix,
    plot_network,
    plot_null,
    plot_search,
    plot_spectra,
    plot_windows,
)
from causal_rank.plot._layout import lay_out
from causal_rank.plot._room import Arc, Room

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


def test_network_shows_stability(detector):
    table = pd.DataFrame({"source": NAMES[::2], "target": NAMES[1], "frequency": [1, 0.3]})
    ax = drawn(plot_network(detector, stability=table))
    assert [text.get_text() for text in ax.texts[3:]] == ["100%", "30%"]
    assert ax.patches[0].get_alpha() > ax.patches[1].get_alpha()
    with pytest.raises(ValueError, match="names the series 'z'"):
        plot_network(detector, stability=table.assign(target="z"))


def test_contemporaneous_correlations_are_drawn_on_request_and_without_arrows():
    X = noise(0)
    X[:, 2] += X[:, 0]
    detector = NetworkCausalityDetector(ForecastPTEEstimator(), alpha=0.01).fit(X)
    assert len(plot_network(detector).collections) == 1
    ax = drawn(plot_network(detector, same_step=True))
    nodes, same_step = ax.collections
    np.testing.assert_array_equal(same_step.get_segments(), [nodes.get_offsets()[[0, 2]]])
    assert not ax.patches


DAYS = pd.date_range("2020", periods=900)


@pytest.mark.parametrize(
    ("index", "span"),
    [
        (DAYS, date2num(DAYS[[0, -1]])),
        (DAYS.to_period(), date2num(DAYS[[0, -1]])),
        (DAYS - DAYS[0], (0, 899)),
        (np.arange(900) / 100, (0, 8.99)),
    ],
)
def test_windows_are_drawn_against_the_time_of_the_index(index, span):
    X = pd.DataFrame(noise(0, 900), index, NAMES)
    X.iloc[300:600, 1] += X.iloc[299:599, 0].to_numpy()
    detector = NetworkCausalityDetector(ForecastPTEEstimator(), alpha=0.01)
    sliding = SlidingWindowDetector(detector, window=300, step=300).fit(X)
    ax = drawn(plot_windows(sliding))
    assert ax.get_xlim() == pytest.approx(tuple(span))
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"{NAMES[0]} → {NAMES[1]}"]
    assert ax.collections[0].get_array().tolist() == [[None, sliding.effect_[1, 0, 1], None]]
    with pytest.raises(TypeError, match="Use plot_windows"):
        plot_network(sliding)


def test_many_links_in_windows_are_summed_by_series():
    X = driven(0, [(i % 3, i, 1) for i in range(3, 70)], 600, 70)
    detector = NetworkCausalityDetector(ForecastPTEEstimator(max_lag=1), sources=[0, 1, 2])
    sliding = SlidingWindowDetector(detector, window=300).fit(X)
    assert len(drawn(plot_windows(sliding)).get_yticks()) == 3
    assert len(drawn(plot_windows(sliding, by="link")).get_yticks()) == 60


def test_matrix(detector):
    ax = drawn(plot_matrix(detector))
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("source", "target")
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES
    assert ax.images[0].get_array()[2, 1] == detector.effect_[2, 1]
    assert ax.collections[0].get_offsets().tolist() == [[1, 0], [1, 2]]


@pytest.mark.parametrize(
    "estimator",
    [
        *(
            PTERVEstimator(test=test)
            for test in [*PTERVEstimator._tests, lambda source, rng: source]
        ),
        *(ForecastPTEEstimator(model=model) for model in ("auto", "linear")),
    ],
)
def test_null(estimator, henon):
    fit = estimator.fit(henon.set_axis(NAMES, axis=1))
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


def test_comparison():
    X = driven(0, [(0, 1, 1), (1, 2, 1)], n_series=3)
    y = np.repeat(NAMES[:2], 750)
    X[750:, 0] *= -1
    fit = NetworkComparison().fit(pd.DataFrame(X, columns=NAMES), y)
    differing, same = map(drawn, plot_comparison(fit))
    assert differing.get_title().startswith(f"{NAMES[0]} → {NAMES[1]}\ndiffers")
    assert same.get_title().endswith("no difference shown")
    np.testing.assert_array_equal(differing.lines[-1].get_ydata(), fit.edges_.slope[:2])
    assert [label.get_text() for label in same.get_xticklabels()] == NAMES[:2]


def test_spectra():
    X = pd.DataFrame(driven(0, [(0, 1, 1)]), columns=NAMES[:2])
    fit = NetworkCausalityDetector(ForecastPTEEstimator()).fit(X)
    (ax,) = map(drawn, plot_spectra(table := link_spectra(fit, X, sfreq=100)))
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), table[["frequency", "effect"]])
    assert ax.figure.get_supxlabel() == "frequency (Hz)"
    (ax,) = map(drawn, plot_spectra(table := link_spectra(fit, X, bands={NAMES[0]: (0, 0.1)})))
    assert ax.patches[0].get_height() == table.effect[0]
    assert plot_spectra(table[:0])[0].figure.get_suptitle() == "no link found"
    with pytest.raises(TypeError, match="link_spectra returns"):
        plot_spectra(fit)


@pytest.mark.parametrize(
    "links",
    [
        [(0, 1, 4), (1, 2, 5), (0, 2, 3), (2, 3, 2)],
        [(0, 1, 2), (0, 2, 1), (0, 3, 2), (1, 3, 1), (1, 4, 3), (3, 4, 2), (5, 6, 1), (4, 6, 2)],
        [(child, (child - 1) // 2, 2) for child in range(30, 0, -1)],
    ],
    ids=["four", "seven", "a tree of 31"],
)
def test_texts_and_arrows_do_not_hide_each_other(links):
    X = pd.DataFrame(driven(0, links, n_series=np.max(np.array(links)[:, :2]) + 1))
    ax = drawn(plot_network(detect(X.add_prefix("gauge "), ForecastPTEEstimator())))
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > X.shape[1] + 3
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    arrows = [ax.transData.transform_path(arrow.get_path()) for arrow in ax.patches]
    points = [curve(np.linspace(0, 1, 99)) for one in arrows for curve, _ in one.iter_bezier()]
    assert not any(box.count_contains(np.vstack(points)) for box in boxes)


def test_an_arrow_bends_away_from_a_same_step_line_beside_it():
    room = Room(np.array([[0.0, 0], [1, 0]]), 8, 0.01)
    start = np.zeros(2)
    end = np.r_[1.0, 0]
    room.take(np.array([[0, 1.0], [1, 1.0]]), np.full((2, 2), 0.1))
    room.take_line(Arc(start, end, 0))
    arcs = [Arc(start, end, bend) for bend in (0.01, 0.3)]
    limits = np.array([[-2, 2]] * 2)
    assert room.place_arc((0, 1), arcs, limits).bend == 0.3


def test_many_series_in_a_loop_stand_on_a_ring_beside_their_neighbours():
    order = np.random.default_rng(0).permutation(16)
    strengths = np.zeros((16, 16))
    strengths[order, np.roll(order, 1)] = strengths[np.roll(order, 1), order] = 1
    layout = lay_out(strengths, 2)
    np.testing.assert_allclose(np.linalg.norm(layout.points, axis=1), 1)
    sources, targets = np.nonzero(strengths)
    assert np.linalg.norm(layout.points[sources] - layout.points[targets], axis=1).max() < 0.8


def test_windows_among_labels_that_are_no_times_are_named_by_their_start():
    X = pd.DataFrame(driven(0, [(0, 1, 1)], 900), [f"scan {row}" for row in range(900)])
    ax = drawn(plot_windows(SlidingWindowDetector(window=300, step=300).fit(X)))
    assert [label.get_text() for label in ax.get_xticklabels()] == [
        "scan 0",
        "scan 300",
        "scan 600",
    ]


@pytest.mark.parametrize("name", ["Left dorsolateral prefrontal cortex", "NORTH_WIND_FARM_MW_" * 5])
def test_titles_of_spectra_keep_apart(name):
    rows = [(f"{name}{i}", f"{name}{i + 1}", f, 1, 0, 2) for i in range(6) for f in (0, 0.5)]
    table = pd.DataFrame(rows, columns=["source", "target", "frequency", "effect", "low", "high"])
    panels = plot_spectra(table)
    figure = drawn(panels[0]).figure
    boxes = [ax.title.get_window_extent() for ax in panels]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(0 <= box.x0 < box.x1 <= figure.bbox.x1 for box in boxes)
    assert len({ax.get_title() for ax in panels}) == 6
