"""Test blocks of regressors in several equations at once, by Wilks' ratio of determinants."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.special import fdtrc

from .._typing import Bools, Floats, Ints
from .evidence import SMALLEST_PVALUE

_COLLINEAR = 1e-9  # of a variable's squares. With less left, it repeats the others
_PERFECT = 1 - 1e-15  # a squared correlation


class Wilks(NamedTuple):
    """Tests of ``n_terms`` regressors for ``n_targets`` series each. Copies do not count."""

    log_ratio: Floats  # of the residuals' determinants, without the regressors and with them
    trace: Floats  # Pillai's: the sum of the squared canonical correlations
    n_targets: Floats
    n_terms: Floats
    dof: Floats  # of the residuals with them

    @property
    def rank(self) -> Floats:
        return self.n_targets * self.n_terms

    @property
    def is_possible(self) -> Bools:
        """Whether there is anything to test, and there are rows to spare."""
        return (self.rank > 0) & (self.dof > self.n_targets)

    @property
    def scale(self) -> Floats:
        """Bartlett's factor, which makes the log ratio a chi-square with `rank` degrees."""
        return np.maximum(self.dof - (self.n_targets - self.n_terms + 1) / 2, 1)

    @property
    def effect(self) -> Floats:
        """Half the log ratio, less its mean under no link."""
        return (self.log_ratio - self.rank / self.scale) / 2 * self.is_possible

    def as_score_test(self) -> "Wilks":
        """With the canonical correlations evened out, so that one perfect fit counts for little.

        Rare levels of two categories coincide by chance, and Wilks' ratio then has no bound.
        """
        count = np.minimum(self.n_targets, self.n_terms).clip(1)
        return self._replace(log_ratio=-count * np.log1p(-(self.trace / count).clip(0, _PERFECT)))

    def pvalue(self, inflation: Floats | float = 1.0) -> Floats:
        """By Rao's F, which is exact for Gaussian errors and at most two targets or two terms."""
        rank = self.rank.clip(1)
        spread = self.n_targets**2 + self.n_terms**2 - 5
        root = np.where(rank > 2, np.sqrt(np.abs(rank**2 - 4) / spread.clip(1)), 1)
        below = (self.scale * root - rank / 2 + 1).clip(1)
        ratio = np.expm1(self.log_ratio / inflation / root) * below / rank
        return np.where(self.is_possible, fdtrc(rank, below, ratio).clip(SMALLEST_PVALUE), 1.0)


class Partialled:
    """The sums of products of some variables, less what the ``given`` ones explain of them."""

    def __init__(self, gram: Floats, given: Ints, dof: float, floor: Floats | float = 0.0) -> None:
        """``floor`` is added to each variable's squares as a target, so that no fit is perfect."""
        self._sizes = np.sqrt(gram.diagonal() + 1e-300)
        gram = gram / self._sizes / self._sizes[:, None]
        self._floor = np.diag(floor / self._sizes**2)
        self._given = given
        self._of_given = _whitener(gram[given[:, None], given])
        self._across = self._of_given @ gram[given]
        self._gram = gram - self._across.T @ self._across
        self._dof = dof - len(self._of_given)

    def test(self, choices: Sequence[Ints], sets: Sequence[Ints]) -> Wilks:
        """Each set of terms, for each choice of targets, which runs fastest. All are places."""
        targets = np.unique(np.concatenate(choices))
        explained = np.empty((len(sets), len(targets), len(targets)))
        n_terms = np.empty(len(sets))
        lengths = np.array([len(each) for each in sets])
        for length in np.unique(lengths):  # sets of one size are solved together
            same = np.flatnonzero(lengths == length)
            terms = np.array([sets[i] for i in same.tolist()])[..., None]
            values, vectors = np.linalg.eigh(self._gram[terms, terms.swapaxes(1, 2)])
            is_free = values > _COLLINEAR
            across = vectors.swapaxes(1, 2) @ self._gram[terms, targets]
            across *= (is_free / np.sqrt(values.clip(_COLLINEAR)))[..., None]
            explained[same] = across.swapaxes(1, 2) @ across
            n_terms[same] = is_free.sum(axis=1)

        found = np.empty((3, len(sets), len(choices)))
        for i, some in enumerate(choices):
            among = some[:, None], some
            whitener = _whitener(self._gram[among], self._floor[among]) @ (some[:, None] == targets)
            squares = np.linalg.eigvalsh(whitener @ explained @ whitener.T).clip(0, _PERFECT)
            found[:2, :, i] = -np.log1p(-squares).sum(axis=1), squares.sum(axis=1)
            found[2, :, i] = len(whitener)
        log_ratio, trace, n_targets = found.reshape(3, -1)
        n_terms = n_terms.repeat(len(choices))
        return Wilks(log_ratio, trace, n_targets, n_terms, self._dof - n_terms)

    def whitened(self, places: Ints) -> Floats:
        """Weights on all variables, which give uncorrelated residuals of some, with norms of 1."""
        residuals = np.eye(len(self._gram))[places]
        residuals[:, self._given] -= self._across[:, places].T @ self._of_given
        return _whitener(self._gram[places[:, None], places]) @ residuals / self._sizes


def _whitener(gram: Floats, floor: Floats | None = None) -> Floats:
    """A row for each independent direction, by Cholesky's method with pivoting."""
    if not len(gram) or gram.diagonal().max() <= _COLLINEAR:
        return np.empty((0, len(gram)))
    factor, order, rank, _ = dpstrf(gram, tol=_COLLINEAR, lower=True)
    free = order[:rank] - 1
    factor = factor[:rank, :rank]
    if floor is not None:
        factor = np.linalg.cholesky((gram + floor)[free[:, None], free])
    return solve_triangular(factor, np.eye(len(gram))[free], lower=True, check_finite=False)
