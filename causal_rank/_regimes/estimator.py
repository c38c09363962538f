"""The estimator that finds when a network changes."""

from collections.abc import Hashable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._data.fitted import check_columns, store_fit
from .._data.frames import index_of
from .._data.recording import Recording, read_recording
from .._data.table import find_column
from .._links.by_forecast import ByForecast
from .._network.attributes import fitted_attributes
from .._network.base import Displayed
from .._network.caveats import warn_of_caveats
from .._network.decision import Network, find_network
from .._network.detector import NetworkCausalityDetector
from .._network.on_detector import OnDetector
from .._network.pairs import among
from .._network.parts import Part, Refitter, warn_once
from .._network.report import table_html
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.parameters import check_number, draw_seed, read_auto
from .._typing import Floats, Ints, Seed
from .design import Question
from .report import (
    Timeline,
    change_points_table,
    changes_table,
    check_outcome,
    timeline_by,
    timeline_in_time,
)
from .search import find_regimes
from .tracker import fit_tracker, last_values, track


@fill_doc
class RegimeDetector(OnDetector, Displayed):
    """Find whether the links change, when they do, and the network of each regime.

    Only the weights of links count. Another level, trend, cycle or noise, a change in a series' own
    memory, or a fixed curve along which a source wanders makes no regime. Regimes may come back.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        Finds each regime's network, and gives its roles, factors, links inside a step and
        correction. Whatever its measure, the weights that change are those of a forecast. None
        means ``NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))``.
    n_regimes : int or "auto", default="auto"
        ``"auto"`` gives one unless ``pvalue_`` is at most ``alpha``, and at most six. Each regime
        needs 50 rows.
    by : str, int or None, default=None
        A column whose last value sets the regime, which is then a range of that column. None means
        time.
    alpha : float, default=0.05
        The accepted chance of finding regimes where there are none, and the accepted share of false
        changes among those found.
    n_jobs : int or None, default=None
        The number of threads, or of workers under ``joblib.parallel_config``. None falls back on
        that of ``detector``. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the surrogates of a detector that has no seed of its own. The search draws nothing.

    Attributes
    ----------
    n_regimes_ : int
        The number of regimes.
    labels_ : ndarray of shape (n_times,)
        Each row's regime. They are numbered as they first appear or, with ``by``, from its lowest
        values up.
    pvalue_ : float
        Of the hypothesis that no link changes. It allows for the search over links, lags and times.
    change_points_ : DataFrame
        A row for each change in time: the ``position`` at which the new regime begins, and ``low``
        and ``high``, which bound its 90% interval. These are labels of the index, and ``row``
        counts the rows before the position. With ``by`` it is empty.
    thresholds_ : ndarray of shape (n_regimes - 1,)
        The values of ``by`` above which the next regime begins. Without ``by`` it is empty.
    changes_ : DataFrame
        The links that change, surest first: ``source``, ``target``, ``pvalue`` and ``qvalue``.
    edges_ : DataFrame
        Each regime's links: ``regime``, and then the columns of the detector's ``edges_``.
    {names}

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import RegimeDetector
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> X[1:, 1] += np.where(np.arange(1, 1000) < 600, 0.8, -0.8) * X[:-1, 0]
    >>> regimes = RegimeDetector().fit(X)
    >>> point = regimes.change_points_.iloc[0]
    >>> bool(570 < point.low <= point.position <= point.high < 630)
    True
    >>> regimes.edges_[["regime", "source", "target", "sign"]]
       regime  source  target  sign
    0       0       0       1     1
    1       1       0       1    -1
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}

    n_regimes_: int
    labels_: Ints
    pvalue_: float
    change_points_: pd.DataFrame
    thresholds_: Floats
    changes_: pd.DataFrame
    edges_: pd.DataFrame
    _timeline_: Timeline
    _rule_: Any  # a `Tracker`, or the column of ``by`` and its value before any is known

    def __init__(
        self,
        detector: NetworkCausalityDetector | None = None,
        *,
        n_regimes: int | str = "auto",
        by: Hashable | None = None,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.detector = detector
        self.n_regimes = n_regimes
        self.by = by
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.random_state = random_state

    @fill_doc
    @single_threaded_blas()
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the regimes of the links among the columns of ``X``.

        {fit}
        """
        alpha = check_number("alpha", self.alpha, 0, 1, strict=True)
        n_regimes = read_auto("n_regimes", self.n_regimes, 1)
        seed = None if self.random_state is None else draw_seed(self.random_state)
        refitter = Refitter(
            self._new_detector(),
            X,
            groups,
            fallback=seed,
            confidence=True,
            refuser="RegimeDetector",
        )
        recording = refitter.recording
        n_jobs = refitter.workers(self.n_jobs)
        tester = refitter.tester(recording, refitter.cleaning, n_jobs=n_jobs)
        by = None
        key = np.arange(len(recording.trial), dtype=float)
        if self.by is not None:
            by = self._read_by(recording, isinstance(tester, ByForecast))
            fallback = float(np.nanmedian(recording.series[by]))
            key = last_values(recording, by, fallback)

        pooled = find_network(tester, refitter.pairs, bool(refitter.detector.verbose))
        questions = _questions(pooled, refitter, by, key)
        found = find_regimes(pooled.tester, questions, n_regimes, alpha)
        check_outcome(found, recording, n_regimes, alpha)

        rule: Any = None
        thresholds = np.empty(0)
        if found.partition is None:
            regime = np.zeros(len(recording.trial), dtype=np.int64)
            warn_of_caveats(pooled)
            tables = [fitted_attributes(pooled)["edges_"]]
        else:
            regime = found.partition.labels
            tables = _networks(refitter, regime, by is not None, n_jobs, pooled)
            if by is None:
                models = {question.model.target: question.model for question in questions}
                changing = {each.target: each.terms for each in found.deciding}
                rule = fit_tracker(recording, models, changing, found.partition)
            else:
                ranges = pd.Series(key).groupby(regime)
                thresholds = (ranges.max().to_numpy()[:-1] + ranges.min().to_numpy()[1:]) / 2
                rule = by, fallback
        edges = pd.concat(tables, keys=range(len(tables)), names=["regime", None])
        index = pd.RangeIndex(len(key)) if (index := index_of(X)) is None else index
        if by is None:
            timeline = timeline_in_time(regime, found.located, index)
        else:
            timeline = timeline_by(str(recording.names[by]), key, thresholds)
        fitted = {
            "n_regimes_": len(tables),
            "labels_": regime,
            "pvalue_": found.pvalue,
            "change_points_": change_points_table(found.located, index),
            "thresholds_": thresholds,
            "changes_": changes_table(found, recording, alpha),
            "edges_": edges.reset_index("regime").reset_index(drop=True),
            "_rule_": rule,
            "_timeline_": timeline,
        }
        store_fit(self, recording.names, fitted)
        return self

    @single_threaded_blas()
    def predict(self, X: Any, groups: Any = None) -> Ints:
        """Tell each row's regime from that row and earlier ones.

        In time, it takes some rows to notice a change, so on the fitted rows this lags behind
        ``labels_``, which also knows the later ones.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the oldest row first. Gaps are allowed.
        groups : array-like of shape (n_times,) or (n_times, 2), default=None
            The trials, as in ``fit``.

        Returns
        -------
        ndarray of shape (n_times,)
            The regimes, numbered as in ``labels_``.
        """
        check_columns(self, X)
        recording = read_recording(X, groups, is_oriented=True)
        if self.n_regimes_ == 1:
            return np.zeros(len(recording.trial), dtype=np.int64)
        if len(self.thresholds_):
            return self.thresholds_.searchsorted(last_values(recording, *self._rule_))
        return track(self._rule_, recording)

    def _read_by(self, recording: Recording, is_forecast: bool) -> int:
        by = find_column(recording.names, self.by, "by")
        if not is_forecast:
            raise ValueError(
                f"by={self.by!r} needs the forecast measure, since the rows of such a regime need "
                "not follow each other. Use detector=None, or a detector of a ForecastPTEEstimator "
                "with model='auto'."
            )
        if np.nanmin(recording.series[by]) == np.nanmax(recording.series[by]):
            raise ValueError(f"by={self.by!r} is constant. Use a column that varies, or None.")
        return by

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def _result_html(self) -> str:
        n = self.n_regimes_
        heading = f"{n} regime{'s' * (n > 1)}; p = {self.pvalue_:.2g} for no change in any link"
        return table_html(heading, self.edges_)


def _questions(pooled: Network, refitter: Refitter, by: int | None, key: Floats) -> list[Question]:
    tester = pooled.tester
    pairs = among(refitter.pairs, tester.policy.live)
    questions = []
    for target in np.flatnonzero(pairs.any(axis=0)).tolist():
        model = pooled.tests.models.get(target) or tester.regression.lagged_model(target).model
        questions.append(Question(model, np.flatnonzero(pairs[:, target]).tolist(), by, key))
    return questions


def _networks(
    refitter: Refitter, regime: Ints, is_scattered: bool, n_jobs: int | None, pooled: Network
) -> list[pd.DataFrame]:
    """Each regime's edges. Spells of time are cleaned on their own, as if the rest were a gap."""
    masks = [regime == each for each in range(regime.max() + 1)]
    recording = refitter.recording
    parts = [Part(rows=mask) if is_scattered else Part.only(recording, mask) for mask in masks]
    refits = refitter.run(parts, n_jobs, None)
    places = [f"numbered {each}" for each in range(len(masks))]
    warn_once([each.notes for each in refits], "regimes", places)
    none = fitted_attributes(pooled)["edges_"][:0] if not all(r.fitted for r in refits) else None
    return [each.fitted.get("edges_", none) for each in refits]
