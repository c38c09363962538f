"""Test a block of regressors in several equations at once, by Wilks' ratio of determinants."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.special import fdtrc

from .._typing import Floats, Ints
from .evidence import SMALLEST_PVALUE

_COLLINEAR = 1e-9  # of a variable's squares. With less left, it repeats the others


class Wilks(NamedTuple):
    """Of ``n_terms`` regressors in the equations of ``n_targets`` series. Copies do not count."""

    log_ratio: float  # of the residuals' determinants, without the regressors and with them
    trace: float  # Pillai's: the sum of the squared canonical correlations
    n_targets: int
    n_terms: int
    dof: float  # of the residuals with them

    @property
    def rank(self) -> int:
        return self.n_targets * self.n_terms

    @property
    def scale(self) -> float:
        """Bartlett's factor, which makes the log ratio a chi-square with `rank` degrees."""
        return max(self.dof - (self.n_targets - self.n_terms + 1) / 2, 1)

    def as_score_test(self) -> "Wilks":
        """With the canonical correlations evened out, so that one perfect fit counts for little.

        Rare levels of two categories coincide by chance, and Wilks' ratio then has no bound.
        """
        count = max(min(self.n_targets, self.n_terms), 1)
        return self._replace(log_ratio=-count * np.log1p(-min(self.trace / count, 1 - 1e-15)))

    def rao(self) -> tuple[float, float]:
        """The root of the ratio that makes it Rao's F, and that F's second degrees of freedom."""
        a, b = self.n_targets, self.n_terms
        root = np.sqrt((a * a * b * b - 4) / (a * a + b * b - 5)) if a * b > 2 else 1.0
        return float(root), self.scale * root - self.rank / 2 + 1

    def pvalue(self, inflation: float = 1.0) -> float:
        """It is exact for Gaussian errors if there are at most two targets or two terms."""
        if not self.rank or self.dof <= self.n_targets:
            return 1.0
        root, below = self.rao()
        ratio = np.expm1(self.log_ratio / inflation / root) * below / self.rank
        return max(float(fdtrc(self.rank, below, ratio)), SMALLEST_PVALUE)


class Partialled:
    """The sums of products of some variables, less what the ``given`` ones explain of them."""

    def __init__(self, gram: Floats, given: Ints, dof: float, floor: Floats | float = 0.0) -> None:
        """``floor`` is added to each variable's squares as a target, so that no fit is perfect."""
        self._sizes = np.sqrt(gram.diagonal() + 1e-300)
        whitener = self._whitener(gram, given)
        across = whitener @ gram[given]
        self._gram = gram - across.T @ across
        self._floored = self._gram + floor * np.eye(len(gram))
        self._explaining = np.zeros_like(gram)
        self._explaining[:, given] = across.T @ whitener
        self._dof = dof - len(whitener)
        self._of_targets: dict[tuple[int, ...], Floats] = {}

    def test(self, targets: Ints, terms: Ints) -> Wilks:
        """Of the ``terms`` in the equations of the ``targets``. Both are places in the sums."""
        return self.tests([targets], terms)[0]

    def tests(self, choices: list[Ints], terms: Ints) -> list[Wilks]:
        """The same, for each of several choices of targets."""
        across = self._whitener(self._gram, terms) @ self._gram[terms]
        found = []
        for targets in choices:
            scaled = across[:, targets] @ self._target_whitener(targets).T
            if min(scaled.shape) > 1:
                squares = np.linalg.svd(scaled, compute_uv=False) ** 2  # canonical correlations
            else:
                squares = np.array([np.sum(scaled**2)])
            log_ratio = -float(np.log1p(-np.minimum(squares, 1 - 1e-15)).sum())
            sizes = scaled.shape[1], len(scaled), self._dof - len(scaled)
            found.append(Wilks(log_ratio, float(squares.sum()), *sizes))
        return found

    def whitened(self, places: Ints) -> Floats:
        """Weights on all variables, which give uncorrelated residuals of some, with norms of 1."""
        residuals = np.eye(len(self._gram))[places] - self._explaining[places]
        return self._whitener(self._gram, places) @ residuals

    def _target_whitener(self, targets: Ints) -> Floats:
        if (key := tuple(targets.tolist())) not in self._of_targets:
            free = self._independent(self._gram, targets)[0]
            whitener = self._whitener(self._floored, targets[free])
            self._of_targets[key] = whitener @ np.eye(len(targets))[free]
        return self._of_targets[key]

    def _whitener(self, gram: Floats, places: Ints) -> Floats:
        """A row for each independent direction among ``places``."""
        free, factor = self._independent(gram, places)
        picking = np.eye(len(places))[free] / self._sizes[places]
        return solve_triangular(factor, picking, lower=True, check_finite=False)

    def _independent(self, gram: Floats, places: Ints) -> tuple[Ints, Floats]:
        """By Cholesky's method with pivoting: those that are kept, and their factor."""
        sizes = self._sizes[places]
        scaled = gram[places[:, None], places] / np.outer(sizes, sizes)
        if not len(places) or scaled.diagonal().max() <= _COLLINEAR:
            return places[:0], np.empty((0, 0))
        factor, order, rank, _ = dpstrf(scaled, tol=_COLLINEAR, lower=True)
        return order[:rank] - 1, factor[:rank, :rank]
