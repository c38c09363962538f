"""A linear mixed model with a random slope on every term, from each subject's sums of products.

Subject i has the weights b + d_i, with d_i ~ N(0, diag(spread²)). The spreads are by REML. Tests
take the subjects for the sample, and hold whether or not that model does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtrc, polygamma

from .._regression.nickell import leave_one_out
from .._tools.lazy import cached_property
from .._typing import Floats

_RIDGE = 1e-9  # of the mean information. A weight that is not identified gets a huge variance
_MOST_ROUNDS = 30
_SETTLED = 0.02  # standard errors, by which the variances last moved
_LEAST_VARIANCE = 1e-12  # of a standardised series. Less is rounding error


@dataclass(frozen=True)
class MixedModel:
    """Arrays run by subject, and then by term."""

    gram: Floats  # X'X and X'y, over the subject's error variance
    moments: Floats
    variances: Floats  # of each weight among the subjects

    @cached_property
    def damping(self) -> Floats:
        """Turns a subject's sums into those of generalised least squares, by Woodbury's formula."""
        identity = np.eye(len(self.variances))
        return np.asarray(np.linalg.inv(identity + self.gram * self.variances), dtype=float)

    @cached_property
    def information(self) -> Floats:
        """That a subject has on the typical weights."""
        return self.damping @ self.gram

    @cached_property
    def covariance(self) -> Floats:
        """Of the typical weights, if the model holds."""
        return np.linalg.inv(self.information.sum(axis=0) + self._ridge)

    @cached_property
    def typical(self) -> Floats:
        return self.covariance @ self._damped.sum(axis=0)

    @cached_property
    def scores(self) -> Floats:
        """How hard each subject pulls away from the typical weights."""
        return self._damped - self.information @ self.typical

    @cached_property
    def score_covariance(self) -> Floats:
        """Of those, given that the typical weights were estimated."""
        return self.information - self.information @ self.covariance @ self.information

    @property
    def own(self) -> Floats:
        """Each subject's weights, shrunk towards the typical (the best linear predictors)."""
        return self.typical + self.variances * self.scores

    @property
    def own_dof(self) -> Floats:
        """The degrees of freedom that each subject's weights take."""
        shared = np.einsum("ijk,kj->i", self.information, self.covariance)
        return shared + self.score_covariance.diagonal(axis1=1, axis2=2) @ self.variances

    def jackknife(self, shifts: Floats) -> Floats:
        """Deviations of the typical weights by fold, whose products sum to their covariance.

        ``shifts`` is what leaving out a fold adds to the others' damped moments.
        """
        information = leave_one_out(self.information)[1:] + self._ridge
        moments = leave_one_out(self._damped)[1:] + shifts
        without = np.linalg.solve(information, moments[..., None])[..., 0]
        return (without - without.mean(axis=0)) * np.sqrt(1 - 1 / len(without))

    def jackknife_dof(self, sums: Floats) -> float:
        """Of the variance of ``sums @ typical``: Kish's number of subjects, less 1."""
        direction = self.covariance @ sums
        shares = self.information @ direction @ direction
        return max(float(shares.sum() ** 2 / (shares @ shares + 1e-300)) - 1, 1.0)

    def with_reml_variances(self) -> "MixedModel":
        """By Fisher scoring from the present ones, with none below 0."""
        model = self
        for _ in range(_MOST_ROUNDS):
            covariance = model.score_covariance
            gradient = np.sum(model.scores**2 - covariance.diagonal(axis1=1, axis2=2), axis=0)
            # Twice the expected information of the variances, to first order in 1 / subjects.
            fisher = np.sum(covariance * model.information, axis=0)
            size = np.sqrt(fisher.diagonal().clip(0) + _RIDGE)
            root = np.linalg.cholesky(_positive(fisher / np.outer(size, size))).T
            aim = root @ (model.variances * size) + np.linalg.solve(root.T, gradient / size)
            variances = nnls(root, aim)[0] / size
            moved = np.abs((variances - model.variances) * size).max()
            model = MixedModel(self.gram, self.moments, variances)
            if moved < _SETTLED:
                break
        return model

    @cached_property
    def _damped(self) -> Floats:
        return (self.damping @ self.moments[..., None])[..., 0]

    @property
    def _ridge(self) -> Floats:
        size = np.einsum("ijj->", self.information) / len(self.variances)
        return (_RIDGE * size + 1e-100) * np.eye(len(self.variances))


def _positive(matrix: Floats) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return axes * values.clip(1e-6) @ axes.T


def moderated_variances(squares: Floats, dof: Floats) -> Floats:
    """Each subject's variance, with its log shrunk by empirical Bayes as in limma (Smyth 2004)."""
    variances = squares / dof.clip(1e-9)
    is_seen = (dof >= 1) & (variances > _LEAST_VARIANCE)
    if is_seen.sum() < 2:
        return np.full(len(dof), max(squares.sum() / max(dof.sum(), 1), _LEAST_VARIANCE))
    half = dof[is_seen] / 2
    logs = np.log(variances[is_seen] * half) - polygamma(0, half)
    noise = polygamma(1, half)
    mean = np.average(logs, weights=1 / noise)
    between = max(np.average((logs - mean) ** 2 - noise, weights=1 / noise), 0)
    moderated = np.full(len(dof), mean)
    moderated[is_seen] += between / (between + noise) * (logs - mean)
    return np.exp(moderated)


def pvalues_of_scatter(scores: Floats, variances: Floats) -> Floats:
    """For each term, whether the subjects' scores are larger than their ``variances`` allow.

    This is the score test of a variance component (Lin 1997), with Satterthwaite's chi-square.
    """
    total = variances.sum(axis=0) + 1e-300
    # With the typical weight taken off, the scores of n subjects span n - 1 dimensions.
    dof = (1 / (np.sum((variances / total) ** 2, axis=0) + 1e-300) - 1).clip(1, len(scores))
    return chdtrc(dof, np.sum(scores**2, axis=0) * dof / total)
