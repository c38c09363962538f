"""A user's own estimator, written against the first release. Stored copies name this module."""

import numpy as np

from causal_rank.base import BaseTransferEntropy, Measure


class LinearMeasure(Measure):
    def __init__(self, vectors, ridge):
        self.future, self.ridge = vectors.future[0], ridge
        self.known = [np.ones_like(self.future), *vectors.known]

    def error(self, *more):
        A = np.vstack([*self.known, *more])
        weights = np.linalg.solve(A @ A.T + self.ridge * np.eye(len(A)), A @ self.future)
        return np.std(self.future - weights @ A)

    def local_values(self, source):
        return np.full(len(self.future), np.log(self.error() / self.error(source)))


class Granger(BaseTransferEntropy):
    def __init__(self, *, ridge=0.1, m=2, test="shift", random_state=None):
        super().__init__(m=m, test=test, random_state=random_state)
        self.ridge = ridge

    def build_measure(self, vectors):
        return LinearMeasure(vectors, self.ridge)
