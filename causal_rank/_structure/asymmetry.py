"""What tells the two ends of a tie apart: time, skew and tails. And whether a direction fits."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, eval_legendre, ndtri
from scipy.stats import rankdata

from .._cleaning.series import EXCERPT, LEVEL, standardise
from .._constants import TAIL
from .._regression.basis import Basis
from .._regression.terms import INNOVATION
from .._typing import Floats

PLAIN = 3.0  # standard errors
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
        """In standard errors, how much more the tie spills into the next step than the last."""
        gap = self.ahead - self.behind
        return (
            np.sign(gap) * min(abs(gap) / np.sqrt(2), max(self.ahead, self.behind, 0)) / self.error
        )


def skew_scores(basis: Basis, series: list[int]) -> Floats:
    """For each [source, target], in standard errors, how far skew speaks for that direction.

    This is the robust measure of Hyvärinen and Smith (2013). It is taken on levels, where the
    noise of sensors matters least.
    """
    steps = np.flatnonzero(basis.settled)[: 4 * EXCERPT]
    block = min(_BLOCK, max(len(steps) // _FEWEST_BLOCKS, 1))
    steps = steps[: len(steps) // block * block]
    levels, surprises = map(standardise, basis.features[: INNOVATION + 1, series][..., steps])
    correlation = levels @ levels.T / len(steps)
    skew = np.mean(surprises**3, axis=1)
    # It needs each series' skew to the right. Where noise hides that, the relatives tell.
    is_plain = np.abs(skew) > 2 * PLAIN * np.sqrt(6 / len(steps))
    sides = np.sign(np.where(is_plain, skew, correlation @ skew))
    blocks = (levels * sides[:, None]).reshape(len(series), -1, block).swapaxes(0, 1)
    sums = np.log(np.cosh(blocks.clip(0, 100))) @ blocks.swapaxes(1, 2)
    sums = sums - sums.swapaxes(1, 2)
    scores = sums.mean(axis=0) * np.sqrt(len(sums)) / (sums.std(axis=0) + 1e-300)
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
    # Sizes are the best sign of a shared shock, and still a weak one, so their level is lax.
    by_sizes = np.prod(standardise(np.abs(residuals)), axis=0).sum() / np.sqrt(n)
    return bool(squares.sum() < chdtri(len(squares), LEVEL) and by_sizes < -ndtri(TAIL))


def joint_size(residuals: Floats) -> float:
    """By how much two residuals that are large together inflate a chi-square."""
    return max(float(np.prod(standardise(residuals) ** 2, axis=0).mean()), 1.0)
