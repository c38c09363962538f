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
_CENTRED = 0.7  # times the correlation a step apart, the least that a mixed pair has at lag 0
_RANKS_LEVEL = 0.01  # of the test that two residuals are independent in their ranks
_SIZES_LEVEL = 0.05  # and in their sizes, which are the best sign of a shared shock, but a weak one
_NEGLIGIBLE = 0.05  # of the dependence that the reverse arrow leaves
_BLOCK = 25  # rows, whose sums are all but independent
_FEWEST_BLOCKS = 8

# The constants of Hyvärinen (1998).
_TAILS_WEIGHT = 79.047
_SKEW_WEIGHT = 7.4129
_GAUSSIAN_LOG_COSH = 0.37457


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
    def is_centred(self) -> bool:
        """Whether they are clearly correlated in the step, and not far more a step apart."""
        return self.now > max(_CENTRED * max(self.ahead, self.behind), DECISIVE * self.error)

    @property
    def lead(self) -> float:
        """In standard errors, by how much `ahead` exceeds both `behind` and 0."""
        gap = self.ahead - self.behind
        return (
            np.sign(gap) * min(abs(gap) / np.sqrt(2), max(self.ahead, self.behind, 0)) / self.error
        )


def innovation_correlations(basis: Basis, series: list[int]) -> Floats:
    """In the same step, with a diagonal of 0."""
    innovations = basis.features[INNOVATION, series] * basis.settled
    innovations /= np.linalg.norm(innovations, axis=1, keepdims=True).clip(1)
    correlation = innovations @ innovations.T
    np.fill_diagonal(correlation, 0)
    return correlation


class Skew(NamedTuple):
    """For ordered pairs of series, in standard errors."""

    direction: Floats  # how far skew speaks for [cause, effect], rather than for the reverse
    concavity: Floats  # how far the cause is concave in the effect, as skewed shocks make it


def measure_skew(basis: Basis, series: list[int], pairs: Bools) -> Skew:
    """For the symmetric ``pairs`` among ``series``.

    The direction is the robust measure of Hyvärinen and Smith (2013). It is taken on levels, where
    measurement error matters least.
    """
    steps = np.flatnonzero(basis.settled)[: 4 * EXCERPT]
    levels, innovations = map(standardise, basis.features[: INNOVATION + 1, series][..., steps])
    correlation = levels @ levels.T / len(steps)
    skew = np.mean(innovations**3, axis=1)
    # It needs each series' skew to the right. Where noise hides that, correlated series tell.
    is_clear = np.abs(skew) > 2 * DECISIVE * np.sqrt(6 / len(steps))
    sides = np.sign(np.where(is_clear, skew, correlation @ skew))
    levels = levels * sides[:, None]
    correlation *= np.outer(sides, sides)
    contrasts = np.log(np.cosh(levels.clip(0, 100)))
    curves = standardise(contrasts)
    curves -= levels * np.mean(curves * levels, axis=1, keepdims=True)
    direction, concavity = np.zeros((2, *pairs.shape))
    for i, j in np.argwhere(pairs):
        direction[i, j] = _z_score(contrasts[i] * levels[j] - contrasts[j] * levels[i])
        concavity[i, j] = -_z_score(curves[j] * (levels[i] - correlation[i, j] * levels[j]))
    return Skew(direction * np.sign(correlation), concavity * np.sign(correlation))


def _z_score(values: Floats) -> float:
    """Of the mean of autocorrelated values."""
    block = min(_BLOCK, max(len(values) // _FEWEST_BLOCKS, 1))
    total = np.r_[0, np.cumsum(values)]
    sums = total[block:] - total[:-block]  # from every row on, so that no row is special
    return float(sums.mean() * np.sqrt(len(values) / block) / (sums.std() + 1e-300))


def negentropy(residuals: Floats) -> float:
    """How far from Gaussian they are, by the approximation of Hyvärinen (1998)."""
    tails, skew = (each.mean() for each in _contrasts(_scaled(residuals)))
    return float(_TAILS_WEIGHT * tails**2 + _SKEW_WEIGHT * skew**2)


def negentropy_influence(residuals: Floats) -> Floats:
    """Each row's influence on `negentropy`, which allows for the estimated mean and scale."""
    u = _scaled(residuals)
    tails, skew = _contrasts(u)
    on_tails = 2 * _TAILS_WEIGHT * tails.mean()
    on_skew = 2 * _SKEW_WEIGHT * skew.mean()
    slope = on_tails * np.tanh(u) + on_skew * (1 - u * u) * np.exp(-u * u / 2)
    influence = on_tails * tails + on_skew * skew - slope.mean() * u - np.mean(slope * u) * u**2 / 2
    return influence - influence.mean()


def _scaled(residuals: Floats) -> Floats:
    return residuals / np.sqrt(np.mean(residuals**2) + 1e-300)


def _contrasts(u: Floats) -> tuple[Floats, Floats]:
    """For tails and for skew. Both have a mean of 0 in a standard Gaussian."""
    size = np.abs(u)
    log_cosh = size + np.log1p(np.exp(-2 * size)) - np.log(2)
    return log_cosh - _GAUSSIAN_LOG_COSH, u * np.exp(-u * u / 2)


def dependence(residuals: Floats) -> float:
    """Of two uncorrelated residuals, by a smooth test on their ranks and one of their sizes.

    It is the larger of the two chi-squares, each over its critical value. So below 1 both pass.
    """
    n = residuals.shape[1]
    degrees = np.arange(1, 4)[:, None]
    ranks = 2 * rankdata(residuals, axis=1) / (n + 1) - 1
    first, second = (eval_legendre(degrees, each) * np.sqrt(2 * degrees + 1) for each in ranks)
    squares = (first @ second.T).ravel()[1:] ** 2 / n
    of_ranks = squares.sum() / chdtri(len(squares), _RANKS_LEVEL)
    by_sizes = np.prod(standardise(np.abs(residuals)), axis=0).sum() / np.sqrt(n)
    return float(max(of_ranks, (max(by_sizes, 0) / ndtri(_SIZES_LEVEL)) ** 2))


def fits(left: float, left_by_reverse: float) -> bool:
    """Whether an arrow leaves no `dependence`, or next to none of what its reverse leaves.

    Where noise has a sharp edge, the test sees even the error of an estimated weight.
    """
    return left < max(1, _NEGLIGIBLE * left_by_reverse)


def is_sum(part: Floats, whole: Floats) -> bool:
    """Whether ``whole`` is a multiple of ``part`` plus independent noise."""

    def left(source: Floats, target: Floats) -> float:
        rest = target - source * (source @ target) / (source @ source + 1e-300)
        return dependence(np.array([source, rest]))

    return fits(left(part, whole), left(whole, part))


def joint_size(residuals: Floats) -> float:
    """By how much two residuals that are large together inflate a chi-square."""
    return max(float(np.prod(standardise(residuals) ** 2, axis=0).mean()), 1.0)
