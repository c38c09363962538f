"""The rows of a panel regression: each unit's own levels, its sums, and the gaps in its design."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._cleaning.series import known
from .._constants import MOST_VALUES
from .._tools.lazy import cached_property
from .._typing import Floats, Ints
from .terms import FEWEST_ROWS

_FINER = 4  # windows in the shortest period of a trend
_CASES_PER_REGRESSOR = 10  # complete rows, from which those alone give the covariance
_LEAST_EIGENVALUE = 1e-6  # of that covariance, as a share of the mean one


@dataclass(frozen=True)
class Panel:
    """Some rows of a recording, in order. Tables have these on their last axis.

    A window is a run of them with a level of its own, and with ``has_lines`` also a slope in time.
    """

    rows: Ints
    trial: Ints
    window: Ints
    unit: Ints
    n_units: int
    has_lines: bool = False

    @cached_property
    def sizes(self) -> Ints:
        """The rows of each unit."""
        return np.bincount(self.unit, minlength=self.n_units)

    @cached_property
    def leverage(self) -> Floats:
        """Of each row, on its window's level and slope."""
        return np.sum(self._directions**2, axis=0)

    @cached_property
    def dof(self) -> Floats:
        """What the levels and slopes leave to each unit."""
        return self.sums(1 - self.leverage)

    def centre(self, table: Floats) -> Floats:
        """Less each window's level and slope."""
        for direction in self._directions:
            table = table - self._window_sums(table * direction) * direction
        return table

    def sums(self, table: Floats) -> Floats:
        """Over each unit's rows. The units become the first axis."""
        return self._members @ table.T

    def grams(self, table: Floats) -> Floats:
        """Each unit's sums of products."""
        parts = np.split(table[:, self._members.indices], self._members.indptr[1:-1], axis=1)
        return np.array([part @ part.T for part in parts])

    def pair_weights(self, reach: int) -> Floats:
        """By unit and distance from 1, how much of earlier rows `centre` takes off later ones.

        Those are sums along the diagonals of the hat matrix, over the pairs in one trial.
        """
        at = self.rows - self.rows[0]
        directions = np.zeros((len(self._directions), at[-1] + 1))
        directions[:, at] = self._directions
        cell = np.full(at[-1] + 1, -1)
        cell[at] = np.r_[0, np.cumsum((np.diff(self.window) != 0) | (np.diff(self.trial) != 0))]
        weights = np.zeros((self.n_units, reach))
        for distance in range(1, min(reach, at[-1]) + 1):
            products = np.zeros(len(cell))
            products[distance:] = np.sum(directions[:, distance:] * directions[:, :-distance], 0)
            products[distance:] *= cell[distance:] == cell[:-distance]
            weights[:, distance - 1] = self.sums(products[at])
        return weights

    @cached_property
    def _members(self) -> csr_array:
        n = len(self.unit)
        return csr_array((np.ones(n), (self.unit, np.arange(n))), (self.n_units, n))

    @cached_property
    def _starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.window, prepend=-1))

    def _window_sums(self, table: Floats) -> Floats:
        sizes = np.diff(self._starts, append=len(self.window))
        return np.repeat(np.add.reduceat(table, self._starts, axis=-1), sizes, axis=-1)

    @cached_property
    def _directions(self) -> Floats:
        """A constant and perhaps time, orthonormal in each window."""
        sizes = self._window_sums(np.ones(len(self.rows)))
        if not self.has_lines:
            return sizes[None] ** -0.5
        time = self.rows - self._window_sums(self.rows.astype(float)) / sizes
        return np.array([sizes**-0.5, time / np.sqrt(self._window_sums(time**2) + 1e-300)])


def window_width(cutoff: float) -> float:
    """The rows of a window whose line follows a trend, with frequencies below ``cutoff``.

    Drift that is faster than the cutoff is faint, but it still dilutes the weights.
    """
    return max(1 / (_FINER * cutoff), FEWEST_ROWS) if cutoff else np.inf


def fill_by_regression(design: Floats) -> Floats:
    """Replace each gap by its linear prediction from the row's other regressors, of mean 0.

    Least squares stays consistent (Dagenais 1973), so a lag that is often missing costs no rows.
    """
    is_gap = np.isnan(design)
    if not is_gap.any():
        return design
    filled = known(design)
    is_complete = ~is_gap.any(axis=0)
    has_enough = is_complete.sum() >= _CASES_PER_REGRESSOR * len(design)
    counted = (~is_gap & (is_complete | (not has_enough))).astype(float)
    covariance = (filled * counted) @ filled.T / (counted @ counted.T).clip(1)
    variances, axes = np.linalg.eigh(covariance)
    # From pairwise rows, eigenvalues can be negative. The positive ones are as unsure as that.
    least = max(_LEAST_EIGENVALUE * variances.mean(), -2 * variances[0], 1e-100)
    precision = axes / variances.clip(least) @ axes.T
    rows = np.flatnonzero(~is_complete)
    for part in np.array_split(rows, len(rows) * len(design) ** 2 // MOST_VALUES + 1):
        gaps = is_gap[:, part].T
        systems = np.where(gaps[:, :, None] & gaps[:, None], precision, np.eye(len(design)))
        pulls = (precision @ filled[:, part]).T * gaps
        filled[:, part] -= np.linalg.solve(systems, pulls[..., None])[..., 0].T
    return filled
