"""Nickell's bias in one target's equation, subject by subject."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._cleaning.series import solve
from .._regression.nickell import leave_one_out, with_errors_of, with_lag
from .._regression.panel import Panel
from .._regression.terms import LINEAR, Term
from .._typing import Floats
from .sample import Sample


@dataclass(frozen=True)
class Bias:
    """What the subjects' levels take off the sum of a term times the target's errors."""

    covariances: Floats  # by sample of the jackknife, steps since an error, and series
    pairs: Floats  # by subject and distance
    sizes: Floats  # by subject and series, of those covariances
    severity: Floats  # of each subject's bias, which falls as its record grows

    @classmethod
    def of(cls, sample: Sample, target: int, panel: Panel) -> "Bias":
        if sample.shock_covariances is None:
            covariances = np.zeros((len(leave_one_out(sample.sizes)), 1, len(sample.units)))
        else:
            covariances = with_errors_of(sample.shock_covariances, target, sample.exogenous)
        covariances = np.pad(covariances, [(0, 0), (0, sample.lags.far), (0, 0)])
        pairs = panel.pair_weights(covariances.shape[1])
        sizes = sample.sizes * sample.sizes[:, [target]]
        return cls(covariances, pairs, sizes, 1 - panel.dof / panel.sizes.clip(1))

    def by_subject(self, terms: Sequence[Term]) -> Floats:
        return self._sizes_of(terms) * (self.pairs @ self._covariances_of(terms)[0].T)

    def corrections(self, terms: Sequence[Term], gram: Floats, noise: Floats) -> Floats:
        """For each sample of the jackknife, what a subject's weights gain, over its `severity`.

        Over all subjects that makes up for the loss. Each one's own loss over its own ``gram``
        would be wild where it has few rows.
        """
        sizes = self._sizes_of(terms) / noise[:, None]
        pairs = leave_one_out(sizes[:, :, None] * self.pairs[:, None])
        losses = np.sum(pairs * self._covariances_of(terms), axis=2)
        return solve(leave_one_out(gram * self.severity[:, None, None]), losses)

    def _covariances_of(self, terms: Sequence[Term]) -> Floats:
        """A curve has none to first order, since it is orthogonal to its linear lag."""
        each = [
            with_lag(self.covariances, series, lag) * (shape == LINEAR)
            for series, shape, lag, *_ in terms
        ]
        return np.stack(each, axis=1)

    def _sizes_of(self, terms: Sequence[Term]) -> Floats:
        return self.sizes[:, [one[0] for one in terms]]
