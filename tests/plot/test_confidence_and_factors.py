from copy import copy

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from simulate import detect, driven, noise

from causal_rank import ForecastPTEEstimator
from causal_rank._constants import FIRM
from causal_rank.plot import plot_matrix, plot_network

WHITE, BLACK = "#ffffff", "#000000"


def changed(detector, **attributes):
    detector = copy(detector)
    vars(detector).update(attributes)
    return detector


def with_loadings(detector, *loadings):
    return changed(detector, factors_=pd.DataFrame(np.transpose(loadings), detector.series_names_))


def without_confidence(detector):
    return changed(detector, confidence_=np.full_like(detector.confidence_, np.nan))


def network(n_series, links):
    """A fit on noise, which is given these links."""
    X = pd.DataFrame(noise(0, 400, n_series)).add_prefix("gauge ")
    found = np.zeros((n_series, n_series), dtype=bool)
    found[tuple(np.transpose(links))] = True
    fit = detect(X, ForecastPTEEstimator(model="linear", max_lag=1), n_factors=0)
    return changed(fit, adjacency_matrix_=found, effect_=0.1 * found, confidence_=0.9 * found)


def pixels(ax):
    ax.figure.canvas.draw()
    return np.array(ax.figure.canvas.buffer_rgba())[..., :3]


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def factor_lines(ax):
    (lines,) = (one for one in ax.collections if isinstance(one, LineCollection))
    return lines.get_segments()


def joined(ax):
    """The factor and the series at the ends of each line."""
    series, factors = (nodes.get_offsets().round(6).tolist() for nodes in ax.collections[:2])
    ends = (line[[0, -1]].round(6).tolist() for line in factor_lines(ax))
    return {(factors.index(start), series.index(end)) for start, end in ends}


@pytest.fixture(scope="module")
def chain():
    """0 raises 1, which is firm. 1 lowers 2 by as much, which just fails to be."""
    X = driven(0, [(0, 1, 1), (1, 2, 1)], n_series=3) * [1, 1, -1]
    fit = detect(X, ForecastPTEEstimator(), alpha=0.001)
    confidence = np.array([[0, FIRM + 0.01, 0.3], [0.1, 0, FIRM], [0.85, 0.2, 0]])
    return changed(fit, confidence_=confidence, effect_=0.5 * fit.adjacency_matrix_)


def test_a_tentative_arrow_is_hollow_and_keeps_its_colour_width_and_line(chain):
    ax = plot_network(chain, sign=True)
    firm, tentative = ax.patches
    assert firm.get_facecolor() == firm.get_edgecolor()
    assert to_hex(tentative.get_facecolor()) == WHITE
    assert firm.get_alpha() > tentative.get_alpha()
    assert {"firm", "tentative"} <= set(keys(ax))
    plain = plot_network(without_confidence(chain), sign=True)
    for arrow, other in zip(ax.patches, plain.patches, strict=True):
        assert to_hex(arrow.get_edgecolor()) == to_hex(other.get_edgecolor())
        assert arrow.get_linewidth() == other.get_linewidth()
        assert arrow.get_linestyle() == other.get_linestyle()


def test_in_greyscale_a_firm_arrow_has_more_ink_even_if_both_are_as_stable(chain):
    ax = plot_network(chain, stability=chain.edges_.assign(frequency=1.0))
    assert [arrow.get_alpha() for arrow in ax.patches] == [1, 1]
    with_both = pixels(ax).mean()
    ink = []
    for arrow in ax.patches:
        arrow.set_visible(False)
        ink.append(pixels(ax).mean() - with_both)
        arrow.set_visible(True)
    assert ink[0] > 2 * ink[1] > 0


def test_a_missed_link_is_neither_firm_nor_tentative(chain):
    truth = np.triu(np.ones((3, 3)))
    graded, plain = (
        plot_network(one, true_adjacency=truth).patches[1]
        for one in (chain, without_confidence(chain))
    )
    assert graded.get_facecolor() == plain.get_facecolor()


@pytest.mark.parametrize("plot", [plot_network, plot_matrix])
def test_a_missing_confidence_is_like_an_unknown_one(chain, plot):
    old = changed(chain, edges_=chain.edges_.drop(columns="confidence"))
    del old.confidence_, old.factors_
    ax = plot(without_confidence(chain))
    assert ax.get_legend() is None or keys(ax) == ["0.5 nats"]
    np.testing.assert_array_equal(pixels(ax), pixels(plot(old)))


def test_a_fitted_factor_is_joined_to_the_series_that_it_moves():
    X = noise(0, 1000, 8)
    X[:, :6] += noise(1, 1000, 1)
    ax = plot_network(detect(X, ForecastPTEEstimator()))
    assert ax.texts[-1].get_text() == "factor 1"
    assert joined(ax) == {(0, series) for series in range(6)}


def test_only_clear_loadings_have_a_line(chain):
    ax = plot_network(with_loadings(chain, [0.9, -0.5, 0.2], [0, 0, 0.2], [0.05, 0.05, 0]))
    assert joined(ax) == {(0, 0), (0, 1), (1, 2)}
    assert [text.get_text() for text in ax.texts[3:]] == ["factor 1", "factor 2", "factor 3"]


def test_factors_move_no_series_and_can_be_left_out(chain):
    detector = with_loadings(chain, [0.5, 0.5, 0.5])
    plain = plot_network(chain)
    nodes = plot_network(detector).collections[0]
    np.testing.assert_array_equal(nodes.get_offsets(), plain.collections[0].get_offsets())
    np.testing.assert_array_equal(pixels(plot_network(detector, factors=False)), pixels(plain))


def test_many_loadings_are_cut_to_the_strongest_and_no_names_collide():
    loop = network(50, [(i, (i + step) % 50) for i in range(50) for step in (1, -1)])
    ax = plot_network(with_loadings(loop, *[np.linspace(0.4, 0.8, 50)] * 8))
    assert joined(ax) == {(factor, series) for factor in range(8) for series in range(44, 50)}
    assert ax.texts[-1].get_text() == "factor 8\ntop 6 of 50"
    pixels(ax)
    boxes = [text.get_window_extent() for text in [*ax.texts, ax.get_legend()]]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes[50:])


@pytest.mark.parametrize(
    "links",
    [
        [(child, (child - 1) // 2) for child in range(1, 7)],
        [(i, (i + 1) % 7) for i in range(7)],
    ],
    ids=["flow", "ring"],
)
def test_the_lines_of_factors_keep_off_the_names(links):
    ax = plot_network(with_loadings(network(7, links), *np.full((2, 7), 0.5)))
    pixels(ax)
    points = ax.transData.transform(np.vstack(factor_lines(ax)))
    assert not any(text.get_window_extent().count_contains(points) for text in ax.texts)


@pytest.mark.parametrize("confidence", [False, True])
@pytest.mark.parametrize("sign", [False, True])
def test_the_matrix_has_a_filled_dot_for_a_firm_link_and_a_key(chain, sign, confidence):
    ax = plot_matrix(chain, sign=sign, confidence=confidence)
    (dots,) = ax.collections
    assert dots.get_offsets().tolist() == [[1, 0], [2, 1]]
    assert list(map(to_hex, dots.get_facecolors())) == [BLACK, WHITE]
    assert keys(ax) == ["firm (over 0.8)", "tentative"]
    handles = ax.get_legend().legend_handles
    assert [to_hex(key.get_markerfacecolor()) for key in handles] == [BLACK, WHITE]
    marks = [(text.get_position(), text.get_text(), to_hex(text.get_color())) for text in ax.texts]
    assert marks == [((1, 0), "+", WHITE), ((2, 1), "\N{MINUS SIGN}", BLACK)] * sign
    pixels(ax)
    assert not ax.title.get_window_extent().overlaps(ax.get_legend().get_window_extent())


@pytest.mark.parametrize("sign", [False, True])
def test_the_matrix_shows_confidence_on_a_fixed_scale(chain, sign):
    (image,) = plot_matrix(chain, sign=sign, confidence=True).images
    assert image.get_clim() == (0, 1)
    assert image.colorbar.ax.get_ylabel() == "confidence"
    np.testing.assert_array_equal(image.get_array().mask, np.eye(3))
    np.testing.assert_array_equal(image.get_array().filled(0), chain.confidence_)


def test_clear_errors(chain):
    with pytest.raises(ValueError, match="Fit it again with confidence=True"):
        plot_matrix(detect(noise(0), ForecastPTEEstimator(), confidence=False), confidence=True)
    with pytest.raises(ValueError, match="confidence='yes' is not valid"):
        plot_matrix(chain, confidence="yes")
    with pytest.raises(ValueError, match="factors=2 is not valid"):
        plot_network(chain, factors=2)
