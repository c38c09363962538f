"""What the estimators on delay vectors share: parameters in, one tested link out."""

from abc import abstractmethod
from collections.abc import Collection, Hashable, Sequence
from typing import Any, Self

import numpy as np

from .._constants import FEWEST_TO_FIT
from .._data.fitted import check_columns, store_fit
from .._data.recording import Recording
from .._links.base import warn_of_little_data
from .._links.by_measure import ByMeasure
from .._measures.base import Measure, Vectors
from .._measures.embedding import Layout, Offsets
from .._measures.study import Link, Study
from .._significance.pvalues import Outcome
from .._significance.surrogates import MakeSurrogate
from .._time.trials import warn_of_labels_in_y
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.parameters import MAX_COUNT, MAX_STEPS, check_choice, check_integer, read_auto
from .._typing import Floats, Seed
from .roles import BasePairEstimator

MAX_DIMENSION = 20  # 20! is the last factorial below 2**63


@fill_doc
class BaseTransferEntropy(BasePairEstimator):
    """The base of the pair estimators. Subclass it to bring your own measure.

    A subclass that defines `build_measure` gets the input checks, the surrogate tests, delay
    scans, and use in `~causal_rank.NetworkCausalityDetector`. The parameters and attributes are
    those of `~causal_rank.PTERVEstimator`.

    Examples
    --------
    Linear Granger causality, in nats:

    >>> import numpy as np
    >>> from causal_rank.base import BaseTransferEntropy, Measure
    >>> class LinearMeasure(Measure):
    ...     def __init__(self, vectors):
    ...         self.future = vectors.future[0]
    ...         self.known = [np.ones_like(self.future), vectors.past, *vectors.conditions]
    ...
    ...     def error(self, *more):
    ...         A = np.vstack([*self.known, *more]).T
    ...         return np.std(self.future - A @ np.linalg.lstsq(A, self.future, rcond=None)[0])
    ...
    ...     def local_values(self, source):
    ...         return np.full(len(self.future), np.log(self.error() / self.error(source)))
    >>> class Granger(BaseTransferEntropy):
    ...     def build_measure(self, vectors):
    ...         return LinearMeasure(vectors)
    >>> from causal_rank.datasets import make_common_driver
    >>> X, _ = make_common_driver(c=1, random_state=0)
    >>> Granger(test="shift", n_surrogates=99, random_state=0).fit(X).pvalue_ < 0.01
    True
    """

    _tests: tuple[str, ...] = "conditional_shift", "shift"
    _min_dimension = 1
    _is_quick = False  # beside the forecast. Slow measures release the GIL, and so suit threads
    delay_: int

    def __init__(
        self,
        *,
        m: int = 3,
        tau: int = 1,
        T: int = 1,
        delay: int | Sequence[int] = 0,
        m_target: int | None = None,
        source: Hashable = 0,
        target: Hashable = 1,
        conditions: str | Sequence[Hashable] = "all",
        test: str | MakeSurrogate | None = "conditional_shift",
        n_surrogates: int | str = "auto",
        missing: str = "raise",
        random_state: Seed = None,
    ) -> None:
        self.m = m
        self.tau = tau
        self.T = T
        self.delay = delay
        self.m_target = m_target
        self.source = source
        self.target = target
        self.conditions = conditions
        self.test = test
        self.n_surrogates = n_surrogates
        self.missing = missing
        self.random_state = random_state

    @abstractmethod
    def build_measure(self, vectors: Vectors) -> Measure:
        """Prepare the measure for one target and its conditions.

        Parameters
        ----------
        vectors : Vectors
            The target's future and past, and the conditions.

        Returns
        -------
        Measure
            An object that evaluates any source against them.
        """

    @single_threaded_blas()
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Measure and test the link from ``source`` to ``target``.

        {fit}
        """
        recording, source, target, conditions = self._read_pair(X, groups)
        tester = self._link_tester(recording)
        warn_of_labels_in_y(y, groups)
        link = tester.study.link(source, target, conditions)
        policy = self._policy(tester, [source, target, *conditions])
        context = link.context
        warn_of_little_data(len(context.rows), context.measure.support, "fewer conditions")
        outcome = tester.test_pair(link, policy)

        def retest(changed: Recording) -> float:
            other = self._link_tester(changed)
            return other.test_pair(other.study.link(source, target, conditions), policy).pvalue

        self._review(recording, policy, (source, target), outcome.pvalue, retest)
        store_fit(self, recording.names, self._results(link, outcome))
        return self

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The centred value on ``X`` at the fitted delay, in nats. It involves no randomness.

        {score_parameters}

        Returns
        -------
        float
            The value of ``effect_`` for this ``X``.
        """
        check_columns(self, X)
        recording, source, target, conditions = self._read_pair(X, groups)
        context = self._link_tester(recording).study.link(source, target, conditions).context
        return Link(context, source, [self.delay_]).effect

    def _link_tester(self, recording: Recording) -> ByMeasure:
        parts = self._prepare_series, self.build_measure
        study = Study(recording, self._layout(), *parts, self._min_rows())
        return ByMeasure(study, self.test, self._check_test(), self._check_series, self._is_quick)

    def _results(self, link: Link, outcome: Outcome) -> dict[str, Any]:
        study = link.context.study
        rows = link.context.rows
        local_values, extras = self._describe(link)
        aligned = np.full(len(study.recording.trial), np.nan)
        aligned[rows + max(study.layout.future)] = local_values
        return {
            **extras,
            "statistic_": link.statistic,
            "effect_": link.effect,
            "local_values_": aligned,
            "delay_": link.delay,
            "n_samples_used_": len(rows),
            "pvalue_": outcome.pvalue,
            "null_distribution_": outcome.null + (link.statistic - outcome.observed),
        }

    def _layout(self) -> Layout:
        m = check_integer("m", self.m, self._min_dimension, MAX_DIMENSION)
        m_target = m if self.m_target is None else self.m_target
        m_target = check_integer("m_target", m_target, 1, MAX_DIMENSION, also=", or None")
        tau = check_integer("tau", self.tau, 1, MAX_COUNT)
        target = tuple(range(0, -m_target * tau, -tau))
        future = self._future_offsets(check_integer("T", self.T, 1, MAX_STEPS), target)
        return Layout(future, target, tuple(range(0, -m * tau, -tau)), _check_delays(self.delay))

    def _check_test(self) -> int | None:
        """Check ``test``, and return the number of surrogates if that is fixed."""
        if not callable(self.test):
            check_choice("test", self.test, (*self._tests, None), also=", or a callable")
        return read_auto("n_surrogates", self.n_surrogates, 1, MAX_COUNT)

    # The rest are the points at which the measures differ.

    def _min_rows(self) -> int:
        return FEWEST_TO_FIT

    def _future_offsets(self, T: int, target: Offsets) -> Offsets:
        return tuple(range(1, T + 1))

    def _prepare_series(self, series: Floats, column: int) -> Floats:
        return series

    def _check_series(self, study: Study, columns: Sequence[int]) -> None:
        """Warn of series that this measure in particular cannot do justice to."""

    def _describe(self, link: Link) -> tuple[Floats, dict[str, float]]:
        """The local values, and any fitted attributes that only this measure has."""
        return link.context.measure.local_values(link.vectors), {}


def _check_delays(delay: Any) -> Offsets:
    is_sequence = isinstance(delay, Collection) and not isinstance(delay, str)
    if is_sequence and len(delay) > MAX_STEPS:
        raise ValueError(f"delay= has {len(delay)} values: scan at most the limit of {MAX_STEPS}.")
    delays = list(delay) if is_sequence else []
    also = ", or a sequence of such integers"
    return tuple(sorted({check_integer("delay", d, 0, MAX_COUNT, also) for d in delays or [delay]}))
