"""Share the rows among regimes, given the terms that change, and choose how many there are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from .._constants import ITERATIONS, TAIL
from .._typing import Bools, Floats, Ints
from .markov import filter_regimes, likeliest_path, smooth_regimes
from .moments import Moments

FEWEST_IN_REGIME = 50  # rows
MOST_REGIMES = 6  # that are found unasked
# Measured weights never rest, so a further regime must gain this much for each of its rows, as a
# share of what those before it gained for each row.
_LEAST_WORTH = 0.5
_SHORTEST_SPELL = 20  # rows, on average
_FLICKER = 10  # rows
_TEMPERATURES = 1, 3, 9, 27, 81
_WINDOWS = 12, 48, 192  # into which the rows are cut, for first guesses at the regimes
_TRIAL_RUN = 4  # iterations of EM, after which only the best guess goes on
_CONVERGED = 0.05  # in log likelihood
_HOPELESS = 15  # below the best, in the log posterior of a change point
_COARSE_CUTS = 200  # that are tried before the search closes in


class Partition(NamedTuple):
    """Each row's regime, and how well that fits."""

    labels: Ints
    gain: float  # in log likelihood, over one regime
    rates: tuple[float, float] = (0.0, 0.0)  # of switching, inside a trial and between two
    temperature: float = 1.0  # by which the log likelihoods were divided


Split = Callable[[int], Partition | None]  # into this many regimes


def choose_partition(
    moments: Moments, key: Floats | None, is_start: Bools, n_regimes: int | None
) -> Partition | None:
    """Two or more regimes, in time or along ``key``. None if the rows suffice for no such regimes.

    Measured weights waver from row to row, as no model is exact, and a chain would follow that. So
    the rows count for less and less, until only regimes that last are left.
    """
    if key is not None:
        return _choose(_splitter(moments, key), moments, n_regimes)
    for temperature in _TEMPERATURES:
        chain = _Chain(moments, is_start, temperature)
        if (first := chain.split(n_regimes or 2)) is None or not chain.flickers(first):
            break
    else:
        first = chain.in_order(n_regimes or 2)
    if n_regimes or first is None:
        return first
    if temperature > 1 and first.gain < _penalty(moments):
        return None

    def lasting(count: int) -> Partition | None:
        found = first if count == 2 else chain.split(count)
        return None if found is None or chain.flickers(found) else found

    return _choose(lasting, moments, None)


def _choose(split: Split, moments: Moments, n_regimes: int | None) -> Partition | None:
    best = split(n_regimes or 2)
    for count in range(3, MOST_REGIMES + 1):
        if n_regimes or best is None or (rival := split(count)) is None:
            break
        share = np.bincount(rival.labels).min() / len(rival.labels)
        if rival.gain - best.gain < max(_penalty(moments), _LEAST_WORTH * share * best.gain):
            break
        best = rival
    return best


def _penalty(moments: Moments) -> float:
    """That of BIC, for one more regime."""
    return (moments.n_terms + 2) * float(np.log(moments.is_used.sum())) / 2


def switch_rates(rates: tuple[float, float], is_start: Bools) -> Floats:
    """The chance of a switch into each row."""
    return np.where(is_start, rates[1], rates[0])


class _Fit(NamedTuple):
    log_likelihood: float
    sums: Floats  # by regime
    rates: tuple[float, float]


class _Chain:
    """Regimes in time, which may come back: a hidden Markov model, fitted by EM."""

    def __init__(self, moments: Moments, is_start: Bools, temperature: float) -> None:
        self._moments = moments
        self._temperature = temperature
        self._is_start = is_start
        self._in_order = _splitter(moments, np.arange(len(is_start), dtype=float))
        self._baseline = moments.gains(moments.rows.sum(axis=0)[None])[0] / temperature
        place = np.maximum(moments.is_used.cumsum() - 1, 0)
        n = place[-1] + 1
        counts = sorted({max(min(count, n // _SHORTEST_SPELL), 2) for count in _WINDOWS})
        self._windows = [moments.sums(place * count // n) for count in counts]
        # EM finds only the nearest optimum, so it starts from windows whose weights are alike.
        self._trees = [linkage(moments.weights(each), "ward") for each in self._windows]

    def in_order(self, n_regimes: int) -> Partition | None:
        """Regimes that follow each other, and do not come back."""
        if (found := self._in_order(n_regimes)) is None:
            return None
        rate = (n_regimes - 1) / len(self._is_start)
        gain = found.gain / self._temperature + (n_regimes - 1) * np.log(rate)
        return Partition(found.labels, gain, (rate, rate), self._temperature)

    def flickers(self, found: Partition) -> bool:
        """Whether a quarter of the spells last only a few rows, and less than a trial."""
        lengths = np.diff(np.flatnonzero(np.diff(found.labels, prepend=-1, append=-1)))
        return bool(np.mean(lengths < min(_FLICKER, 1 / self._is_start.mean())) >= 0.25)

    def split(self, n_regimes: int) -> Partition | None:
        """If the chain leaves a regime all but empty, they are taken `in_order`."""
        moments = self._moments
        if (in_order := self.in_order(n_regimes)) is None:
            return None
        n = len(self._is_start)
        between = (1 - 1 / n_regimes) / 2
        guesses = [_Fit(-np.inf, moments.sums(in_order.labels), (in_order.rates[0], between))]
        for sums, tree in zip(self._windows, self._trees, strict=True):
            cluster = fcluster(tree, n_regimes, "maxclust") - 1
            if cluster.max() + 1 == n_regimes:
                rate = np.count_nonzero(np.diff(cluster)) / n / 2
                guesses.append(_Fit(-np.inf, np.eye(n_regimes)[:, cluster] @ sums, (rate, between)))
        tried = [self._improve(guess, _TRIAL_RUN) for guess in guesses]
        fit = self._improve(max(tried, key=lambda each: each.log_likelihood), 3 * ITERATIONS)
        rates = switch_rates(fit.rates, self._is_start)
        labels = likeliest_path(self._log_likelihoods(fit), rates)
        if np.bincount(labels, moments.is_used, n_regimes).min() < FEWEST_IN_REGIME:
            return in_order
        return Partition(labels, fit.log_likelihood - self._baseline, fit.rates, self._temperature)

    def _log_likelihoods(self, fit: _Fit) -> Floats:
        return self._moments.log_likelihoods(fit.sums) / self._temperature

    def _improve(self, fit: _Fit, n_iterations: int) -> _Fit:
        is_start = self._is_start
        for _ in range(n_iterations):
            rates = switch_rates(fit.rates, is_start)
            filtered, log_likelihood = filter_regimes(self._log_likelihoods(fit), rates)
            if log_likelihood < fit.log_likelihood + _CONVERGED:
                break
            smoothed, switches = smooth_regimes(filtered, rates)
            inside = np.clip(switches[~is_start].mean(), 0.1 / len(rates), 1 / _SHORTEST_SPELL)
            between = (switches[is_start].sum() + inside) / is_start.sum()
            rates_found = float(inside), float(np.clip(between, inside, 1 - 1 / len(fit.sums)))
            fit = _Fit(log_likelihood, smoothed.T @ self._moments.rows, rates_found)
        return fit


def _splitter(moments: Moments, key: Floats) -> Split:
    """Regimes that are ranges of ``key``: add the best cut, then move each to its best place."""
    order = np.argsort(key, kind="stable")
    # Running sums up to each place at which a cut can lie, which is between distinct values.
    distinct, firsts = np.unique(key[order], return_index=True)
    places = np.append(firsts, len(key))
    running = np.pad(moments.rows[order].cumsum(axis=0), [(1, 0), (0, 0)])[places]
    n_used = np.append(0, moments.is_used[order].cumsum())[places]

    def gain(first: int | Ints, stop: int | Ints) -> Floats:
        return moments.gains(np.atleast_2d(running[stop] - running[first]))

    def best_cut(first: int, stop: int) -> tuple[float, int]:
        cuts = np.arange(first + 1, stop)
        room = np.minimum(n_used[cuts] - n_used[first], n_used[stop] - n_used[cuts])
        cuts = cuts[room >= FEWEST_IN_REGIME]
        while len(cuts):
            stride = len(cuts) // _COARSE_CUTS + 1
            gains = gain(first, cuts[::stride]) + gain(cuts[::stride], stop)
            at = int(gains.argmax()) * stride
            if stride == 1:
                return gains[at] - gain(first, stop)[0], cuts[at]
            cuts = cuts[max(at - 2 * stride, 0) : at + 2 * stride + 1]
        return -np.inf, first

    found = [[0, len(distinct)]]  # the edges of one regime, of two, and so on

    def split(n_regimes: int) -> Partition | None:
        while len(found) < n_regimes:
            edges = found[-1]
            added, cut = max(map(best_cut, edges[:-1], edges[1:]))
            if added == -np.inf:
                return None
            edges = sorted([*edges, cut])
            for i in range(1, len(edges) - 1) if len(edges) > 3 else ():
                edges[i] = best_cut(edges[i - 1], edges[i + 1])[1]
            found.append(edges)
        ends = np.array(found[n_regimes - 1])
        labels = distinct[ends[1:-1]].searchsorted(key, side="right")
        return Partition(labels, gain(ends[:-1], ends[1:]).sum() - gain(0, len(distinct))[0])

    return split


def locate_changes(moments: Moments, partition: Partition, is_start: Bools) -> tuple[Ints, Ints]:
    """The labels with each change at the median of its posterior, and that with its 90% interval.

    Given the changes before and after, each row may be the first of the new regime. The weights
    are fitted again for each, or a weak change would seem surest where they happened to be fitted.
    """
    labels = partition.labels.copy()
    sums = moments.sums(labels)
    log_likelihoods = moments.log_likelihoods(sums) / partition.temperature
    log_prior = np.log(switch_rates(partition.rates, is_start))
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1), len(labels)]
    located = np.zeros((len(edges) - 2, 3), dtype=np.int64)
    for i in range(1, len(edges) - 1):
        first, cut, stop = edges[i - 1 : i + 2]
        old, new = labels[first], labels[stop - 1]
        ratio = log_likelihoods[first : stop - 1, old] - log_likelihoods[first : stop - 1, new]
        rough = ratio.cumsum() + log_prior[first + 1 : stop]
        cuts = first + 1 + np.flatnonzero(rough > rough.max() - _HOPELESS)
        running = moments.rows[first:stop].cumsum(axis=0)
        moved = running[cuts - first - 1] - running[cut - first - 1]
        gains = moments.gains(sums[old] + moved) + moments.gains(sums[new] - moved)
        log_posterior = gains / partition.temperature + log_prior[cuts]
        mass = np.exp(log_posterior - log_posterior.max()).cumsum()
        places = mass.searchsorted(mass[-1] * np.array([0.5, TAIL, 1 - TAIL]))
        located[i - 1] = cuts[places]
        edges[i] = cuts[places[0]]
        sums[[old, new]] += [moved[places[0]], -moved[places[0]]]
        labels[first : edges[i]] = old
        labels[edges[i] : stop] = new
    return labels, located
