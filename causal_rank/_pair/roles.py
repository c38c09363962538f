"""What every pair estimator has, whatever it measures."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._checks.review import review
from .._data.long_table import refuse_long_table
from .._data.recording import Recording, read_recording, refuse_gaps
from .._data.table import find_column
from .._links.base import LinkTester, Policy
from .._tools.parameters import check_choice, draw_seed
from .._tools.warnings import collect_warnings
from .._typing import Bools, Seed

# With routing on, Pipeline.score always sends sample_weight=None, and fails if no step knows it.
SCORE_REQUEST = {"groups": True, "sample_weight": None}


class BasePairEstimator(BaseEstimator, ABC):
    """A source, a target and conditions among the columns of X."""

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = SCORE_REQUEST

    source: Hashable
    target: Hashable
    conditions: str | Sequence[Hashable]
    missing: str
    random_state: Seed

    def prepare(self, X: Any, groups: Any = None) -> LinkTester:
        """Check the parameters and the data, for a detector to examine any link.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the oldest row first.
        groups : array-like of shape (n_times,), default=None
            Trials, as in `fit`.

        Returns
        -------
        object
            What `~causal_rank.NetworkCausalityDetector` works with. Its methods are private.
        """
        recording = _read(X, groups)
        refuse_gaps(recording, range(len(recording.names)), self.missing)
        return self._link_tester(recording)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "statistic_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    @abstractmethod
    def _link_tester(self, recording: Recording) -> LinkTester:
        """Check the parameters of the measure, and join them to the data."""

    def _read_pair(self, X: Any, groups: Any) -> tuple[Recording, int, int, list[int]]:
        """The checked data, the source, the target and the conditions."""
        recording = _read(X, groups)
        given = self.conditions
        names = recording.names
        source = find_column(names, self.source, "source")
        target = find_column(names, self.target, "target")
        if isinstance(given, str) or not isinstance(given, Collection):
            check_choice("conditions", given, ("all",), also=", or a list of columns")
            conditions = [c for c in range(len(names)) if c not in (source, target)]
        else:
            conditions = [find_column(names, key, "conditions") for key in given]
        if len({source, target, *conditions}) < 2 + len(conditions):
            raise ValueError(
                f"source={self.source!r}, target={self.target!r} and conditions={given!r} name "
                "the same column twice. Give each column one role."
            )
        refuse_gaps(recording, [source, target, *conditions], self.missing)
        return recording, source, target, conditions

    def _policy(self, tester: LinkTester, columns: list[int]) -> Policy:
        """Warn of doubtful series, and condition on all of ``columns``."""
        seed = draw_seed(self.random_state)
        degenerate = tester.diagnose(columns)
        return Policy("all", sorted(columns), len(columns), degenerate, seed=seed)

    def _review(
        self,
        recording: Recording,
        policy: Policy,
        pair: tuple[int, int],
        pvalue: float,
        retest: Callable[[Recording], float],
    ) -> None:
        """Warn of doubts that could change the test of ``pair``."""
        tested = np.zeros((len(recording.names),) * 2, dtype=bool)
        tested[pair] = True

        def links_into(other: Recording) -> Callable[[int], Bools]:
            with collect_warnings():
                is_link = retest(other) <= policy.alpha
            return lambda target: tested[:, target] & is_link

        if not np.isnan(pvalue):
            review(recording, policy.live, tested & (pvalue <= policy.alpha), links_into, tested)


def _read(X: Any, groups: Any) -> Recording:
    refuse_long_table(X)  # here, since a Detrender may rightly get a panel of one column
    recording = read_recording(X, groups)
    if len(recording.names) < 2:
        raise ValueError("X has 1 feature(s), but a link needs two series, one in each column.")
    return recording
