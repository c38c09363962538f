"""The interface between a measure and the tests and selection that drive it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints

# Circular shifts of a source, from which its bias under the null is estimated.
_CENTRING_SHIFTS = 15
_SHIFTS_FOR_FEW = 7  # for each of a few candidates
_SHIFTS_FOR_MANY = 3  # many candidates need fewer each, since they pool their variance
_MANY_CANDIDATES = 8
_LEAST_SD = 1e-12  # nats. It keeps a divisor above 0


class Vectors(NamedTuple):
    """All that stays the same while sources change. The last axis of each array is the row.

    Attributes
    ----------
    future : ndarray of shape (n_ahead, n_rows)
        The target's future samples.
    past : ndarray of shape (m_target, n_rows)
        The target's delay vectors, newest sample first.
    conditions : list of ndarray of shape (m, n_rows)
        The delay vectors of each condition.
    times : ndarray of shape (n_rows,)
        The time step of each row. Rows of different trials are far apart.
    """

    future: Floats
    past: Floats
    conditions: list[Floats]
    times: Ints

    @property
    def known(self) -> list[Floats]:
        """The target's past, then the conditions."""
        return [self.past, *self.conditions]


@dataclass(frozen=True)
class Sources:
    """A batch of sources: ``fixed[i] + np.roll(moving[i], -shift, axis=-1)`` for each pairing.

    Attributes
    ----------
    moving : ndarray of shape (n_sources, m, n_rows)
        The part of the delay vectors that is shifted.
    shifts : ndarray of shape (n_shifts,)
        Circular shifts from 0 to ``n_rows - 1``. The default is no shift.
    fixed : ndarray of shape (n_sources, m, n_rows) or None
        The part that stays in place, if any.
    """

    moving: Floats
    shifts: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    fixed: Floats | None = None

    def vectors(self, source: int, shift: int) -> Floats:
        """The delay vectors of one source under one shift."""
        moved = np.roll(self.moving[source], -shift, axis=-1)
        return moved if self.fixed is None else self.fixed[source] + moved


class Measure(ABC):
    """A measure prepared for one target and its conditions, which evaluates any source.

    A subclass needs only `local_values`. The other methods have general forms, which it may
    replace with faster or exact ones.

    Attributes
    ----------
    sees_levels : bool, default=True
        Whether the size of a sample matters, and not only its rank within its vector. If so, the
        measure can also be built with a forecast's errors as the future.
    least_value : float, default=-inf
        The value of a source that the conditions determine, if the measure has a least one.
    """

    sees_levels = True
    least_value = -np.inf

    @abstractmethod
    def local_values(self, source: Floats) -> Floats:
        """Each row's contribution, in nats, for source vectors of shape (m, n_rows)."""

    @property
    def support(self) -> float:
        """The number of rows over the fewest that can show a link. Below 1, data are too sparse."""
        return np.inf

    def values(self, sources: Sources) -> Floats:
        """The estimates in nats, of shape (n_sources, n_shifts)."""
        return np.array(
            [
                [self.local_values(sources.vectors(i, shift)).mean() for shift in sources.shifts]
                for i in range(len(sources.moving))
            ]
        )

    def comparable_values(self, sources: Sources) -> Floats:
        """Like `values`, less any bias that differs from source to source and is known."""
        return self.values(sources)

    def estimate(self, source: Floats) -> tuple[float, float]:
        """The value and the centred value for source vectors of shape (m, n_rows)."""
        shifts = _spread_shifts(source.shape[-1], _CENTRING_SHIFTS)
        values = self.values(Sources(source[None], shifts))[0]
        return float(values[0]), float(values[0] - values[1:].mean())

    def estimates(self, sources: Floats, is_promising: Bools) -> tuple[Floats, Floats]:
        """`estimate` for sources of shape (n_sources, m, n_rows).

        Those that are not promising are centred by a single shift, since no decision rests on them.
        """
        values, centred = np.empty((2, len(sources)))
        for i in np.flatnonzero(is_promising):
            values[i], centred[i] = self.estimate(sources[i])
        if (rest := ~is_promising).any():
            both = self.values(Sources(sources[rest], _spread_shifts(sources.shape[-1], 1)))
            values[rest] = both[:, 0]
            centred[rest] = both[:, 0] - both[:, 1]
        return values, centred

    def strengths(self, candidates: Floats) -> Floats:
        """Values above chance, in standard deviations, for shape (n_sources, m, n_rows)."""
        n_shifts = _SHIFTS_FOR_MANY if len(candidates) >= _MANY_CANDIDATES else _SHIFTS_FOR_FEW
        shifts = _spread_shifts(candidates.shape[-1], n_shifts)
        values = self.values(Sources(candidates, shifts))
        null = values[:, 1:]
        spread = np.sqrt(null.var(axis=1, ddof=1).mean() * (1 + 1 / null.shape[1]))
        return (values[:, 0] - null.mean(axis=1)) / max(spread, _LEAST_SD)


def _spread_shifts(n_rows: int, count: int) -> Ints:
    """0, then ``count`` evenly spaced shifts."""
    # With an odd step, the shifts visit every phase of a cycle of 2, 4 or 8 steps.
    step = n_rows // (count + 1) | 1
    return np.arange(count + 1) * step % n_rows
