"""Fit one target's equation in each condition, and compare the weights of each source."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtr, stdtrit

from .._cleaning.series import EXCERPT
from .._constants import FEWEST_FOR_SPECTRUM, TAIL
from .._data.recording import Nodes
from .._effects.influence import responses
from .._regression import terms as t
from .._regression.basis import Basis
from .._regression.evidence import SMALLEST_PVALUE, by_chance, simes
from .._regression.model import Model
from .._regression.panel import Panel, window_width
from .._regression.regression import Regression
from .._regression.terms import FEWEST_ROWS, LINEAR, Term, term
from .._typing import Bools, Floats, Ints
from .conditions import Conditions
from .weights import (
    Estimate,
    Weights,
    by_rows,
    by_units,
    fit_weights,
    pvalue_of_scatter,
)

# The share of the significance level for terms selected on the pooled rows. That selection is blind
# to any difference. The rest is spread over all terms that one condition alone might have selected.
POOLED_SHARE = 0.9
_SCATTER_LEVEL = 0.01  # of the test that a link's weights vary among blocks of time
_EQUATION_SCATTER_LEVEL = 0.05  # of the same test on all weights of the equation
_SHARED_LEVEL = 0.001  # of the test that the conditions together show a link
_DIFFERENCE_LEVEL = 0.01  # below which terms that only one condition selected count in the slopes


class Groundwork(NamedTuple):
    """What all targets share."""

    pooled: Regression
    apart: Sequence[Regression]  # on the rows of each condition
    conditions: Conditions
    pairs: Bools
    arrows: Bools  # inside a step
    models: Mapping[int, Model | None]  # of the pooled rows. The linear model has none
    links: Mapping[tuple[int, int], int]  # the strongest lag of each
    most_sources: int
    live: list[int]  # the series that can have a link


class Comparison(NamedTuple):
    """Of one link. ``table`` has a row for each condition: effect, slope, low and high."""

    pvalue: float
    is_shared: bool  # whether the conditions show it together
    table: Floats


def compare_into(groundwork: Groundwork, target: int) -> dict[int, Comparison] | None:
    """By source, for those that any condition needs. None if a condition has too few rows."""
    model = (
        groundwork.models.get(target)
        or groundwork.pooled.lagged_model(target, groundwork.most_sources).model
    )
    cleaned, basis = view = groundwork.pooled.view(model.setting.cleaning)
    recording = groundwork.pooled.recording
    node = recording.owner[target]
    linked = {source: lag for (source, to), lag in groundwork.links.items() if to == node}
    pooled = t.listed(model.terms)
    in_model = set(recording.owner[list(model.sources)].tolist())
    pooled += [term(s, LINEAR, lag) for s, lag in linked.items() if s not in in_model]
    # Add each term's linear lag: a nonlinear proxy for it would differ between the conditions.
    pooled += [term(series, LINEAR, lag) for series, _, lag, *_ in pooled if series >= 0]
    pooled = _with_whole_categories(pooled, recording.nodes)
    parents = np.flatnonzero(groundwork.arrows[:, node]).tolist()
    searches = [
        each.resume(model, groundwork.most_sources, parents, 2) for each in groundwork.apart
    ]
    terms = pooled + [one for search in searches for one in search.terms]
    terms = _with_whole_categories(terms, recording.nodes)
    stacked = t.stacked(terms)
    is_pooled = np.arange(len(terms)) < len(pooled)

    rows = basis.complete_rows([term(target, LINEAR, 0), *filter(basis.touches_gaps, terms)])
    code = groundwork.conditions.code
    rows = rows[basis.steps]
    each = [np.flatnonzero(rows & (code == c)) for c in range(len(groundwork.apart))]
    if min(map(len, each)) < FEWEST_ROWS + len(terms) // 2:
        return None
    cutoff = cleaned.cutoff * cleaned.trend[[target, *model.sources]].any()
    windows, has_slopes = _windows(each, recording.unit, cutoff)
    values = _values(basis, [term(target, LINEAR, 0), *terms])
    fits = [
        _fit(values, at, window, has_slopes, groundwork.conditions, stacked)
        for at, window in zip(each, windows, strict=True)
    ]

    found = {}
    scatter = pvalue_of_scatter(fits, np.flatnonzero(stacked[:, 0] >= 0))
    for source in np.flatnonzero(groundwork.pairs[:, node]).tolist():
        series = np.flatnonzero(recording.owner == source)
        if not len(own := np.flatnonzero(np.isin(t.series_of(stacked), series).any(axis=1))):
            continue
        weights = [fit.take(own) for fit in fits]
        blocks_vary = (
            scatter < _EQUATION_SCATTER_LEVEL or pvalue_of_scatter(fits, own) < _SCATTER_LEVEL
        )
        inference = Inference(groundwork.conditions.are_sampled, blocks_vary)
        priors = np.array([searches[0].pool.prior(terms[i]) for i in own]) / len(series)
        units = np.exp(view.log_gain(source)[0] - view.log_gain(target)[0])
        slopes = [units * _slopes(basis, model, stacked[own], source, at) for at in each]
        shared = is_pooled[own] & (source in linked)
        shared &= is_shown_together(weights, shared)
        pvalue = inference.pvalue(weights, shared, priors)
        # A term that one condition chose by chance would bias its slope.
        kept = is_pooled[own] | (pvalue < _DIFFERENCE_LEVEL) | (source not in in_model)
        table = [inference.describe(*pair, kept) for pair in zip(weights, slopes, strict=True)]
        found[source] = Comparison(pvalue, bool(shared.any()), np.array(table))
    return found


def _with_whole_categories(terms: list[Term], nodes: Nodes | None) -> list[Term]:
    """Each once. A term of a category or an angle gives way to all its members at that lag."""
    whole: list[Term] = []
    for one in terms:
        samples = [(series, lag) for series, lag in (one[:3:2], one[3:]) if series >= 0]
        if nodes is None or not any(nodes.is_coded[nodes.owner[series]] for series, _ in samples):
            whole.append(one)
            continue
        for series, lag in samples:
            is_coded = nodes.is_coded[owner := nodes.owner[series]]
            whole += [
                term(s, LINEAR, lag) for s in (nodes.members(owner) if is_coded else [series])
            ]
    return list(dict.fromkeys(whole))


class Inference(NamedTuple):
    """Tests and intervals, with standard errors that suit the independent units.

    Subjects and trials get the jackknife's. Blocks of time get the robust errors of single rows,
    and also the jackknife's if the weights vary significantly among the blocks.
    """

    are_sampled: bool
    blocks_vary: bool

    def estimates(self, sums: Floats, *fits: Weights) -> list[Estimate]:
        """One for each kind of standard error that applies. Callers take the most conservative."""
        rows = [] if self.are_sampled else [by_rows(sums, *fits)]
        return rows + ([by_units(sums, *fits)] if self.are_sampled or self.blocks_vary else [])

    def pvalue(self, fits: Sequence[Weights], is_pooled: Bools, priors: Floats) -> float:
        """Simes' test over the pairs of conditions, the link as a whole, and each of its terms."""
        shares = priors.copy() if not is_pooled.any() else (1 - POOLED_SHARE) * priors
        shares += POOLED_SHARE / 2 * is_pooled / max(is_pooled.sum(), 1)
        shares = np.r_[shares / 2, POOLED_SHARE / 2 * is_pooled.any(), shares / 2]
        whole = _pool(fits, is_pooled)[0]
        pvalues = []
        for first, second in combinations(fits, 2):
            # The most powerful contrast for a change in one direction, the others being equal.
            directions = np.vstack([np.eye(len(whole)), whole])
            sums = directions @ np.linalg.pinv(first.plain + second.plain, hermitian=True)
            # Also each weight alone, since changes in a link's nonlinear terms may cancel.
            estimates = self.estimates(np.vstack([sums, np.eye(len(whole))]), first, second)
            pvalues += [np.max([2 * stdtr(n, -abs(x) / e) for x, e, n in estimates], axis=0)]
        pvalue = simes(np.ravel(pvalues), np.tile(shares / len(pvalues), len(pvalues)))
        return min(max(pvalue, SMALLEST_PVALUE), 1)

    def describe(self, fit: Weights, slopes: Floats, kept: Bools) -> list[float]:
        """The effect, and the slope with its 90% interval, if only the ``kept`` terms enter."""
        precision = np.linalg.pinv(fit.plain, hermitian=True)
        rank = int(kept.sum())
        refit = np.linalg.pinv(precision * np.outer(kept, kept), hermitian=True) @ precision
        chi2 = fit.values @ precision @ refit @ fit.values
        effect = np.log1p(chi2 / fit.dof) / 2 - by_chance(rank, fit.dof + rank)
        estimates = self.estimates((slopes @ refit)[None], fit)
        slope = estimates[0].value.item()
        margin = max((error * stdtrit(dof, 1 - TAIL)).item() for _, error, dof in estimates)
        return [effect, slope, slope - margin, slope + margin]


def is_shown_together(fits: Sequence[Weights], is_pooled: Bools) -> bool:
    """Whether the conditions together clearly need the pooled terms."""
    return _pool(fits, is_pooled)[1] < _SHARED_LEVEL


def _pool(fits: Sequence[Weights], is_pooled: Bools) -> tuple[Floats, float]:
    """The common weights of the pooled terms, and the p-value of their all being 0.

    They are a precision-weighted mean, which is independent of the conditions' differences.
    """
    precisions = [np.linalg.pinv(fit.plain, hermitian=True) for fit in fits]
    moments = np.sum([p @ fit.values for p, fit in zip(precisions, fits, strict=True)], axis=0)
    kept = np.sum(precisions, axis=0) * np.outer(is_pooled, is_pooled)
    weights = np.linalg.pinv(kept, hermitian=True) @ moments
    return weights, float(chdtrc(max(is_pooled.sum(), 1), weights @ moments))


def _values(basis: Basis, terms: Sequence[Term]) -> Floats:
    """By term and row of the recording."""
    each = (basis.combine(t.stacked([one]), np.ones(1), basis.settled) for one in terms)
    return np.array([values[basis.steps] for values in each])


def _windows(each: Sequence[Ints], unit: Ints, cutoff: float) -> tuple[list[Ints], bool]:
    """For each condition's rows, the windows that get a level of their own; and if also a slope.

    Fitting those biases the weights a little. Windows of equal length give all conditions the
    same bias.
    """
    cells = [np.unique(unit[at], return_index=True, return_inverse=True)[1:] for at in each]
    times = [at - at[first][cell] for at, (first, cell) in zip(each, cells, strict=True)]
    spans = [np.maximum.reduceat(x, first) + 1 for x, (first, _) in zip(times, cells, strict=True)]
    width = min(min(map(np.median, spans)), window_width(cutoff))
    windows = []
    for time, span, (_, cell) in zip(times, spans, cells, strict=True):
        n_windows = np.maximum(span // width, 1).astype(int)
        windows.append(
            (n_windows.cumsum() - n_windows)[cell] + time * n_windows[cell] // span[cell]
        )
    return windows, bool(cutoff or width >= FEWEST_FOR_SPECTRUM)


def _fit(
    values: Floats, at: Ints, window: Ints, has_slopes: bool, conditions: Conditions, terms: Ints
) -> Weights:
    """One condition's weights. Dummies absorb the level of a lag that lies in another condition."""
    lags = np.unique(t.lags_of(terms)[t.series_of(terms) >= 0])
    earlier = conditions.code.take(at - lags[:, None], mode="clip")
    crossings = np.vstack([earlier == c for c in range(len(conditions.labels))])
    crossings = crossings[np.ptp(crossings.astype(int), axis=1) > 0]
    panel = Panel(at, window, window, conditions.unit[at], conditions.unit.max() + 1, has_slopes)
    return fit_weights(panel.centre(np.vstack([values[:, at], crossings])), panel)


def _slopes(basis: Basis, model: Model, terms: Ints, source: int, at: Ints) -> Floats:
    """What one unit of each term's weight adds to the slope, in the data's units."""
    steps = basis.steps[at[:: len(at) // EXCERPT + 1]]
    nudges = np.array([[0.25], [-0.25]])
    alone = (model._replace(terms=one[None], weights=np.ones(1)) for one in terms)
    changes = [responses(basis, each, source, steps, nudges).values() for each in alone]
    return np.array([sum(np.mean(up - down) for up, down in each) for each in changes]) / 0.5
