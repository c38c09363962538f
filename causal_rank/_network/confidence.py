"""How often a link like each pair's was true: a logistic regression on seven numbers.

A p-value says that a source adds something to a forecast. In measured data many do that are not
direct causes, and those tend to be faint beside their neighbours, to depend on how the model was
chosen, and to lie among series that share their shocks.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, ndtri

from .._constants import ROUNDING
from .._links.base import LinkTester
from .._regression.basis import Basis
from .._regression.evidence import SMALLEST_PVALUE
from .._regression.least_squares import fit_moments, lagged_design, row_blocks
from .._regression.terms import FEWEST_ROWS, INNOVATION, LINEAR
from .._structure.asymmetry import innovation_correlations
from .._structure.residuals import ResidualCorrelations, in_nats
from .._typing import Bools, Floats, Ints
from .correction import Significance
from .link_tests import LinkTests
from .pairs import among

_FAINT = 0.002  # nats. On the log scale of sizes, fainter effects all count alike
_STRONG = 0.05  # nats: what a pair is compared with, unless a stronger link is connected to it
_UNRELATED = 0.016  # nats, or a correlation of 0.18. Weaker ones between shocks all count alike
_SURE = 5.0  # the z-score from which a smaller q-value says no more
_ROWS_PER_WEIGHT = 3  # at least, in the vector autoregression
_RIDGE = 1e-4  # of each regressor's variance there, for series that are all but collinear


class Evidence(NamedTuple):
    """The regressors, each as [source, target]. A size is the log of an effect."""

    prominence: Floats  # the pair's size, less that of the strongest link connected to it
    strength: Floats  # the log of 1 + the z-score of the forecast's test
    significance: Floats  # the z-score of the q-value
    in_full_model: Floats  # its size in a vector autoregression, where nothing is selected
    shared_shocks: Floats  # the size of each end's closest contemporaneous correlation, averaged
    directness: Floats  # that of their own, less that of the closest route through a third series
    checked: Floats  # 1 for a link that has passed the check for temporal aggregation, else 0


# Fitted by benchmarks/confidence.py.
INTERCEPT = 1.22
WEIGHTS = 0.80, 0.75, 0.23, 0.54, -0.52, 0.51, 0.51


def gather_evidence(
    tester: LinkTester,
    tests: LinkTests,
    significance: Significance,
    links: Bools,
    correlations: ResidualCorrelations,
) -> Evidence:
    """Nothing is selected or tested again, so this costs a small part of a fit."""
    basis = tester.regression.view().basis
    live = tester.policy.live
    owner = tester.recording.owner
    series = np.array(tester.regression.setting.columns)  # with the members of nodes
    series = series[np.isin(owner[series], live)]
    in_step = np.zeros(links.shape)
    # The largest effect that chance gives among all pairs and lags. It matters in short records.
    n_rows = max(int(tests.matrix("n_samples_used").max()), 1)
    by_chance = np.log(len(live) ** 2 * basis.lags.near + 1) / n_rows
    in_step[np.ix_(correlations.columns, correlations.columns)] = (
        in_nats(correlations.partial) - by_chance
    )

    def by_node(values: Floats) -> Floats:
        """Two nodes are as close as the closest of their series."""
        pooled = np.zeros(links.shape)
        np.maximum.at(pooled, np.ix_(owner[series], owner[series]), values)
        np.fill_diagonal(pooled, 0)
        return pooled

    together = by_node(in_nats(innovation_correlations(basis, series.tolist())))
    in_full_model = by_node(_unselected_effects(basis, series, owner[series]) - by_chance)

    # A correlation that has no direction counts half for each.
    effect = (tests.matrix("forecast_effect") - by_chance).clip(0) + in_step.clip(0) / 2
    closest = _size(together.max(axis=0).clip(_UNRELATED))
    # The check for aggregation sees only the main component of a node with several columns.
    is_single = np.bincount(owner) == 1
    is_checked = links & np.outer(is_single, is_single) & tester.policy.contemporaneous
    return Evidence(
        prominence=_size_under(effect, _strongest_connected(effect, links).clip(_STRONG)),
        strength=np.log1p(_z_score(tests.matrix("forecast_pvalue"))),
        significance=_z_score(significance.qvalue).clip(max=_SURE),
        in_full_model=_size(in_full_model),
        shared_shocks=np.add.outer(closest, closest) / 2,
        directness=_size_under(together, _strongest_routes(together)),
        checked=is_checked.astype(float),
    )


def confidence_of(evidence: Evidence, tester: LinkTester, tests: LinkTests) -> Floats:
    """It is 0 for a pair that could not be a link."""
    log_odds = INTERCEPT + np.tensordot(WEIGHTS, evidence, axes=1)
    is_open = among(tests.tested, tester.policy.live)
    return expit(log_odds) * (is_open & (tests.matrix("n_samples_used") >= FEWEST_ROWS))


def _unselected_effects(basis: Basis, series: Ints, owner: Ints) -> Floats:
    """Granger's, given the near lags of all ``series``, or as many lags as the rows allow.

    Those with one ``owner`` are dropped together.
    """
    rows = np.flatnonzero(basis.settled)
    k = len(series)
    if k < 2 or len(rows) < FEWEST_ROWS:
        return np.zeros((k, k))
    order = int(np.clip(len(rows) // (_ROWS_PER_WEIGHT * k), 1, basis.lags.near))
    regressors = np.array([(one, lag + 1) for one in series for lag in range(order)])
    width = 1 + len(regressors)
    # Innovations leave the same residuals as the series do, and they are 0 in a gap.
    innovations = basis.features[INNOVATION, series]
    gram = np.zeros((width, width))
    moments = np.zeros((width, k))
    for part in row_blocks(rows, width):
        design = lagged_design(basis.features[LINEAR], regressors, part)
        gram += design @ design.T
        moments += design @ innovations[:, part].T
    is_wide = _ROWS_PER_WEIGHT * len(regressors) > len(rows)
    gram += np.eye(width) * (width if is_wide else _RIDGE * len(rows))
    squares = np.sum(innovations[:, rows] ** 2, axis=1) + ROUNDING
    fit = fit_moments(gram, moments, squares, len(rows))

    places = np.arange(1, width).reshape(k, order)
    gains = fit.gain(places)
    sizes = np.bincount(owner)
    for node in np.flatnonzero(sizes > 1):
        gains[owner == node] = fit.gain(places[owner == node].ravel())
    with_no_link = order * sizes[owner, None] / max(fit.dof, len(rows) / 2)
    return (np.log1p(gains / fit.rss) - with_no_link) / 2


def _strongest_connected(effect: Floats, links: Bools) -> Floats:
    """Of the links in either end's part of the network, so that unrelated ones do not count."""
    n_parts, part = connected_components(links, directed=False)
    strongest = np.zeros(n_parts)
    np.maximum.at(strongest, part, (effect * links).max(axis=0))
    return np.maximum.outer(strongest[part], strongest[part])


def _strongest_routes(effect: Floats) -> Floats:
    """Through one other series. A route is as strong as its weaker step."""
    routes = np.zeros(effect.shape)
    for steps in effect:
        np.maximum(routes, np.minimum.outer(steps, steps), out=routes)
    return routes


def _size(effect: Floats) -> Floats:
    return np.log(effect.clip(0) + _FAINT)


def _size_under(effect: Floats, rival: Floats) -> Floats:
    """0 where the effect is the larger."""
    return _size(effect) - _size(np.maximum(effect, rival))


def _z_score(pvalue: Floats) -> Floats:
    return -ndtri(pvalue.clip(SMALLEST_PVALUE, 1) / 2)
