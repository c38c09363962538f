"""Test whether a weight changes anywhere, with no knowledge of where.

A term's scores are its products with the residuals. Their sum over some rows, divided by the sum of
its squares, is how far its weight there is from the common one, and their squares give the error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._typing import Floats, Ints

_CELL = 25  # rows, which is about the shortest spell that can be seen
_FEWEST_CELLS = 16  # so short recordings get smaller ones
_RUN = 6  # rows, beyond which the scores of a fixed weight are taken to be uncorrelated
_LASTING = 0.75  # of the level. Changes that come back have more rows to show in
_TRIM = 0.05  # the share of the rows at either end in which no lone change is looked for


class Sums(NamedTuple):
    """By term, and by group of rows."""

    score: Floats
    information: Floats
    variance: Floats  # of the score

    @classmethod
    def of(cls, scores: Floats, squares: Floats, group: Ints) -> "Sums":
        """From each term's scores and squares by row. Groups that have no rows are left out."""
        order = np.argsort(group, kind="stable")
        starts = np.unique(group[order], return_index=True)[1]
        if (np.diff(group) < 0).any():
            scores, squares = scores[:, order], squares[:, order]
        sums = (np.add.reduceat(each, starts, axis=1) for each in (scores, squares, scores**2))
        score, information, variance = sums
        return cls(score, information + 1e-6, (variance + 1e-12) * _inflation(scores)[:, None])

    @property
    def noise(self) -> Floats:
        """For each term, the variance of its scores over their information.

        It is at least that of the residuals, since two sparse series may never coincide by chance.
        """
        return np.maximum(self.variance.sum(axis=1) / self.information.sum(axis=1), 1)[:, None]

    def precision(self, noise: Floats) -> Floats:
        """Of each weight. A lull between bursts has small residuals, but that proves little."""
        variance = np.maximum(self.variance, (self.variance + noise * self.information) / 2)
        return self.information**2 / variance

    def merged(self, width: int) -> "Sums":
        """Each ``width`` successive groups as one."""
        starts = np.arange(0, self.score.shape[1], width)
        return Sums(*(np.add.reduceat(each, starts, axis=1) for each in self))

    def heterogeneity(self) -> Floats:
        """Cochran's Q, a chi-square for whether the weight is the same in all groups."""
        weights = self.score / self.information
        precision = self.precision(self.noise)
        common = np.average(weights, axis=1, weights=precision, keepdims=True)
        return np.sum((weights - common) ** 2 * precision, axis=1)


def _inflation(scores: Floats) -> Floats:
    """By how much autocorrelation raises the variance of each term's sums.

    It is read from the differences between short successive sums, in which a weight that holds for
    longer cancels, or else a change would hide itself.
    """
    n = scores.shape[1] // _RUN * _RUN
    runs = scores[:, :n].reshape(len(scores), -1, _RUN).sum(axis=2)
    between = np.mean(np.diff(runs) ** 2, axis=1) / 2
    return np.maximum(between / (_RUN * np.mean(scores**2, axis=1) + 1e-300), 1)


def cells_of(key: Floats) -> Ints:
    """Groups of rows with neighbouring values. Equal ones share a cell, since no cut parts them."""
    n = len(key)
    return np.sort(key).searchsorted(key) * max(n // _CELL, _FEWEST_CELLS) // n


def scan(scores: Floats, squares: Floats, key: Floats) -> Floats:
    """Each term's p-value for a change along ``key``, which is each row's time or other value.

    Most of the level goes to one lasting change. The rest goes to changes that come back, which
    cancel in that test: half to one spell, and half to many, of any length.
    """
    cell = cells_of(key)
    sums = Sums.of(scores, squares, cell)
    n_cells = sums.score.shape[1]
    if n_cells < 2:
        return np.ones(len(scores))
    scales = [sums.merged(2**k) for k in range(max(int(np.log2(n_cells / 3)) + 1, 1))]
    recurring = [chdtrc(each.score.shape[1] - 1, each.heterogeneity()) for each in scales]
    sizes = np.unique(cell, return_counts=True)[1]
    lasting = _one_change(sums, sizes.cumsum()[:-1] / len(key))
    returning = 2 * np.minimum(len(scales) * np.min(recurring, axis=0), _one_spell(sums))
    return np.minimum(lasting / _LASTING, returning / (1 - _LASTING)).clip(max=1)


def _one_change(sums: Sums, shares: Floats) -> Floats:
    """The p-value of the largest difference between the weights before and after a cut."""
    is_inner = np.abs(shares - 0.5) <= 0.5 - _TRIM
    if not is_inner.any():
        return np.ones(len(sums.score))
    before = Sums(*(each.cumsum(axis=1)[:, :-1][:, is_inner] for each in sums))
    after = Sums(*(each[:, ::-1].cumsum(axis=1)[:, -2::-1][:, is_inner] for each in sums))
    return largest_of_cuts(_largest_difference(before, after, sums.noise), shares[is_inner])


def _one_spell(sums: Sums) -> Floats:
    """The p-value of the largest difference between a window of 2, 4, ... cells and the rest."""
    n_cells = sums.score.shape[1]
    running = [np.pad(each.cumsum(axis=1), [(0, 0), (1, 0)]) for each in sums]
    pvalues = []
    for width in (2**k for k in range(1, int(np.log2(n_cells)))):
        starts = np.arange(0, n_cells - width + 1, max(width // 4, 1))
        inside = Sums(*(each[:, starts + width] - each[:, starts] for each in running))
        outside = Sums(*(each[:, -1:] - part for each, part in zip(running, inside, strict=True)))
        pvalues.append(len(starts) * chdtrc(1, _largest_difference(inside, outside, sums.noise)))
    return len(pvalues) * np.min(pvalues, axis=0) if pvalues else np.ones(len(sums.score))


def _largest_difference(first: Sums, second: Sums, noise: Floats) -> Floats:
    """Of the chi-squares for whether each term has one weight in both."""
    difference = first.score / first.information - second.score / second.information
    variance = 1 / first.precision(noise) + 1 / second.precision(noise)
    return np.max(difference**2 / variance, axis=1)


def largest_of_cuts(statistic: Floats, shares: Floats) -> Floats:
    """The p-value of the largest chi-square over cuts after these shares of the rows.

    It is Hunter's bound: the chance that the first exceeds it, plus the chance for each other cut
    that it is the first of a run that does. Andrews' (1993) tables are its limit for dense cuts.
    """
    odds = shares / (1 - shares)
    angles = np.arccos(np.sqrt(odds[:-1] / odds[1:]))  # of the correlations between neighbours
    tail = chdtrc(1, statistic)
    crossings = np.minimum(np.exp(-statistic / 2) * angles.sum() / np.pi, len(angles) * tail)
    return np.minimum(tail + crossings, 1)
