"""What orients a contemporaneous correlation: time, skew and tails; and a test of fit."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, eval_legendre, ndtri
from scipy.stats import rankdata

from .._cleaning.series import EXCERPT, standardise
from .._regression.basis import Basis
from .._regression.terms import INNOVATION
from .._typing import Bools, Floats

DECISIVE = 3.0  # standard errors, by which time or skew shows a direction
_RANKS_LEVEL = 0.01  # of the test that two residuals are independent in their ranks
_SIZES_LEVEL = 0.05  # and in their sizes, which are the best sign of a shared shock, but a weak one
_BLOCK = 25  # rows, whose sums are all but independent
_FEWEST_BLOCKS = 8


class Crossing(NamedTuple):
    """The correlations of two series' innovations, turned so that the first is positive."""

    now: float
    ahead: float  # the first series' with the second's a step later
    behind: float
    error: float  # the standard error of the last two

    @classmethod
    def of(cls, basis: Basis, first: int, second: int) -> "Crossing":
        x, y = basis.features[INNOVATION, [first, second]] * basis.settled
        y = y * np.sign(x @ y) / (np.linalg.norm(x) * np.linalg.norm(y) + 1e-300)
        ahead = x[:-1] * y[1:]
        behind = x[1:] * y[:-1]
        error = np.sqrt((ahead @ ahead + behind @ behind) / 2) + 1e-300
        return cls(x @ y, ahead.sum(), behind.sum(), error)

    @property
    def lead(self) -> float:
        """In standard errors, by how much `ahead` exceeds both `behind` and 0."""
        gap = self.ahead - self.behind
        return (
            np.sign(gap) * min(abs(gap) / np.sqrt(2), max(self.ahead, self.behind, 0)) / self.error
        )


def skew_scores(basis: Basis, series: list[int], pairs: Bools) -> Floats:
    """For the symmetric ``pairs`` among ``series``, how far skew speaks for each direction.

    This is the robust measure of Hyvärinen and Smith (2013), in standard errors. It is taken on
    levels, where measurement error matters least.
    """
    steps = np.flatnonzero(basis.settled)[: 4 * EXCERPT]
    block = min(_BLOCK, max(len(steps) // _FEWEST_BLOCKS, 1))
    levels, innovations = map(standardise, basis.features[: INNOVATION + 1, series][..., steps])
    correlation = levels @ levels.T / len(steps)
    skew = np.mean(innovations**3, axis=1)
    # It needs each series' skew to the right. Where noise hides that, correlated series tell.
    is_clear = np.abs(skew) > 2 * DECISIVE * np.sqrt(6 / len(steps))
    sides = np.sign(np.where(is_clear, skew, correlation @ skew))
    levels = levels * sides[:, None]
    contrasts = np.log(np.cosh(levels.clip(0, 100)))
    scores = np.zeros(pairs.shape)
    for i, j in np.argwhere(np.triu(pairs)):
        total = np.r_[0, np.cumsum(contrasts[i] * levels[j] - contrasts[j] * levels[i])]
        sums = total[block:] - total[:-block]  # from every row on, so that no row is special
        scores[i, j] = sums.mean() * np.sqrt(len(steps) / block) / (sums.std() + 1e-300)
        scores[j, i] = -scores[i, j]
    return scores * np.sign(correlation * np.outer(sides, sides))


def negentropy(residuals: Floats) -> float:
    """How far from Gaussian they are, by the approximation of Hyvärinen (1998)."""
    u = np.abs(signed := residuals / np.sqrt(np.mean(residuals**2) + 1e-300))
    tails = np.mean(u + np.log1p(np.exp(-2 * u))) - np.log(2) - 0.37457
    return float(79.047 * tails**2 + 7.4129 * np.mean(signed * np.exp(-u * u / 2)) ** 2)


def are_independent(residuals: Floats) -> bool:
    """Whether two uncorrelated residuals pass a smooth test on their ranks, and one of sizes."""
    n = residuals.shape[1]
    degrees = np.arange(1, 4)[:, None]
    ranks = 2 * rankdata(residuals, axis=1) / (n + 1) - 1
    first, second = (eval_legendre(degrees, each) * np.sqrt(2 * degrees + 1) for each in ranks)
    squares = (first @ second.T).ravel()[1:] ** 2 / n
    by_sizes = np.prod(standardise(np.abs(residuals)), axis=0).sum() / np.sqrt(n)
    return bool(
        squares.sum() < chdtri(len(squares), _RANKS_LEVEL) and by_sizes < -ndtri(_SIZES_LEVEL)
    )


def joint_size(residuals: Floats) -> float:
    """By how much two residuals that are large together inflate a chi-square."""
    return max(float(np.prod(standardise(residuals) ** 2, axis=0).mean()), 1.0)
