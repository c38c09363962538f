"""What the three estimators share: parameters in, one tested link out."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._data.diagnostics import diagnose
from .._data.embedding import Layout, Offsets, Term
from .._data.fitted import check_columns, store_fit
from .._data.recording import Recording, read_recording, refuse_gaps
from .._data.table import find_column
from .._data.timeline import warn_of_labels_in_y
from .._measures.base import Measure, Vectors
from .._parameters import check_choice, check_integer, draw_seed, is_auto
from .._significance.custom import MakeSurrogate
from .._significance.dispatch import FEWEST_ROWS_TO_TEST, SURROGATE_TESTS, Tester
from .._significance.link import Link, Study
from .._significance.pvalues import Precision
from .._typing import Floats, Seed

MAX_DIMENSION = 20  # 20! is the last factorial below 2**63
MAX_HORIZON = MAX_DELAYS = 1000
MAX_LAG = 1_000_000
MAX_SURROGATES = 1_000_000
# With routing on, Pipeline.score always sends sample_weight=None, and fails if no step knows it.
SCORE_REQUEST = {"groups": True, "sample_weight": None}


class BaseTransferEntropy(BaseEstimator, ABC):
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

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = SCORE_REQUEST
    _tests: tuple[str, ...] = SURROGATE_TESTS
    _min_dimension = 1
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

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Measure and test the link from ``source`` to ``target``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the oldest row first.
        y : None
            Ignored.
        groups : array-like of shape (n_times,), default=None
            A label for each row. Each run of equal labels is one trial.

        Returns
        -------
        self
            The fitted estimator.
        """
        precision, seed = Precision(self._check_test()), draw_seed(self.random_state)
        study = self._study(X, groups, one_pair=True)
        warn_of_labels_in_y(y, groups)
        source, target, conditions = self._roles(study.recording)
        context = study.context(target, conditions, source)
        inert = self._diagnose(study, [source, target, *(term.column for term in conditions)])
        link = Link(context, source)
        warn_of_little_data(len(context.rows), context.measure.support, "fewer conditions")
        outcome = Tester(self.test, precision, seed, inert)(link)
        local_values, extras = self._describe(link)
        aligned = np.full(len(study.recording.trial), np.nan)
        aligned[context.rows + max(study.layout.future)] = local_values
        fitted = {
            **extras,
            "statistic_": link.statistic,
            "effect_": link.effect,
            "local_values_": aligned,
            "delay_": link.delay,
            "n_samples_used_": len(context.rows),
            "pvalue_": outcome.pvalue,
            "null_distribution_": outcome.null + (link.statistic - outcome.observed),
        }
        store_fit(self, study.recording.names, fitted)
        return self

    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The centred value on ``X`` at the fitted delay, in nats. It involves no randomness.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the columns seen in `fit`.
        y : None
            Ignored.
        groups : array-like of shape (n_times,), default=None
            Trials, as in `fit`.

        Returns
        -------
        float
            The value of ``effect_`` for this ``X``.
        """
        check_columns(self, X)
        study = self._study(X, groups, one_pair=True)
        source, target, conditions = self._roles(study.recording)
        return Link(study.context(target, conditions, source), source, self.delay_).effect

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "statistic_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def _study(self, X: Any, groups: Any, one_pair: bool = False) -> Study:
        """Check the parameters of the measure and then the data, and join the two."""
        layout, min_rows = self._layout(), self._min_rows()
        recording = read_recording(X, groups)
        if len(recording.names) < 2:
            raise ValueError("X has 1 feature(s), but a link needs two series, one in each column.")
        used: Sequence[int] = range(len(recording.names))
        if one_pair:
            source, target, conditions = self._roles(recording)
            used = [source, target, *(term.column for term in conditions)]
        refuse_gaps(recording, used, self.missing)
        return Study(recording, layout, self._prepare_series, self.build_measure, min_rows)

    def _layout(self) -> Layout:
        m = check_integer("m", self.m, self._min_dimension, MAX_DIMENSION)
        m_target = m if self.m_target is None else self.m_target
        m_target = check_integer("m_target", m_target, 1, MAX_DIMENSION, also=", or None")
        tau = check_integer("tau", self.tau, 1, MAX_LAG)
        target = tuple(range(0, -m_target * tau, -tau))
        future = self._future_offsets(check_integer("T", self.T, 1, MAX_HORIZON), target)
        return Layout(future, target, tuple(range(0, -m * tau, -tau)), _check_delays(self.delay))

    def _check_test(self) -> int | None:
        """Check ``test``, and return the number of surrogates if that is fixed."""
        if not callable(self.test):
            check_choice("test", self.test, (*self._tests, None), also=", or a callable")
        if is_auto(self.n_surrogates):
            return None
        return check_integer("n_surrogates", self.n_surrogates, 1, MAX_SURROGATES, ", or 'auto'")

    def _roles(self, recording: Recording) -> tuple[int, int, tuple[Term, ...]]:
        names, given = recording.names, self.conditions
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
        return source, target, tuple(map(Term, conditions))

    # The rest are the points at which the measures differ.

    def _min_rows(self) -> int:
        return 6

    def _future_offsets(self, T: int, target: Offsets) -> Offsets:
        return tuple(range(1, T + 1))

    def _prepare_series(self, series: Floats, column: int) -> Floats:
        return series

    def _diagnose(self, study: Study, columns: Sequence[int]) -> dict[int, str]:
        """Warn of doubtful series, and return those that can have no link."""
        return diagnose(study.recording, columns)

    def _describe(self, link: Link) -> tuple[Floats, dict[str, float]]:
        """The local values, and any fitted attributes that only this measure has."""
        return link.context.measure.local_values(link.vectors), {}


def warn_of_little_data(n_rows: int, support: float, remedy: str) -> None:
    """Say so when the data at hand could not show a link."""
    if n_rows < FEWEST_ROWS_TO_TEST:
        warnings.warn(
            f"Too few rows to test a link: {n_rows} are usable and a test needs "
            f"{FEWEST_ROWS_TO_TEST}, so no link is reported. Finding one takes hundreds of rows.",
            stacklevel=3,
        )
    elif support < 1:
        warnings.warn(
            f"The conditioning states are too thin for {n_rows} rows, so links will be missed. "
            f"Use {remedy}, a smaller m, or more rows.",
            stacklevel=3,
        )


def _check_delays(delay: Any) -> Offsets:
    is_sequence = isinstance(delay, Collection) and not isinstance(delay, str)
    if is_sequence and len(delay) > MAX_DELAYS:
        raise ValueError(f"delay= has {len(delay)} values: scan at most the limit of {MAX_DELAYS}.")
    delays = list(delay) if is_sequence else []
    also = ", or a sequence of such integers"
    return tuple(sorted({check_integer("delay", d, 0, MAX_LAG, also) for d in delays or [delay]}))
