"""Test the chosen pairs, a target to a task, and lay the results out as matrices."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._links.base import LinkTester, TargetTests
from .._regression.model import Model
from .._regression.regression import LaggedModel
from .._regression.search import Checkpoint
from .._typing import Bools
from .correction import Significance
from .pairs import among


@dataclass(frozen=True)
class LinkTests:
    """The tests into each target that has a pair to test."""

    tested: Bools  # the pairs asked for, but for those of a constant series
    by_target: dict[int, TargetTests]

    def matrix(self, field: str) -> np.ndarray:
        """One field of the tests, as [source, target]."""
        empty = TargetTests(len(self.tested))
        columns = [getattr(self.by_target.get(t, empty), field) for t in range(len(self.tested))]
        return np.stack(columns, axis=1)

    @property
    def models(self) -> dict[int, Model | None]:
        """Each target's selected model. The classical linear model selects none."""
        return {target: found.model for target, found in self.by_target.items()}


def test_links(
    tester: LinkTester, pairs: Bools, lagged: Mapping[int, LaggedModel], verbose: bool
) -> LinkTests:
    """Finish each target's model, from its ``lagged`` one if it has one, and test its sources."""
    tested = among(pairs, tester.policy.columns)
    targets = np.flatnonzero(tested.any(axis=0)).tolist()
    checkpoints = {target: each.checkpoint for target, each in lagged.items()}
    results = tester.run(
        _test_target,
        [(target, tested[:, target], checkpoints.get(target)) for target in targets],
        progress="Testing links" if verbose else None,
        weights=tested.sum(axis=0)[targets].tolist(),
        unit="pair",
    )
    return LinkTests(tested, dict(zip(targets, results, strict=True)))


def correct(tester: LinkTester, tests: LinkTests, pairs: Bools) -> Significance:
    """Control false discoveries over ``pairs``. The tests have allowed for reverse leakage."""
    leakage = {
        (source, target): (discount,)
        for target, found in tests.by_target.items()
        for source, discount in found.leakage.items()
    }
    policy = tester.policy
    return Significance(tests.matrix("pvalue"), pairs, policy.alpha, policy.correction, leakage)


def _test_target(tester: LinkTester, task: tuple[int, Bools, Checkpoint | None]) -> TargetTests:
    target, is_source, checkpoint = task
    if checkpoint:
        tester = tester.resuming(checkpoint)
    return tester.test_into(target, np.flatnonzero(is_source).tolist())
