"""A network for each window of time."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.fitted import store_fit
from .._data.frames import index_of
from .._data.recording import Recording
from .._regression.terms import FEWEST_ROWS
from .._time.spans import lay_windows, read_time_axis
from .._time.trials import warn_of_labels_in_y
from .._tools.docs import fill_doc
from .._tools.parameters import check_verbose
from .._typing import Ints
from .base import BaseDetector
from .correction import adjust
from .detector import NetworkCausalityDetector
from .on_detector import OnDetector
from .parts import Part, Refit, Refitter, warn_once
from .report import links_html, positions

_MOST_WINDOWS = 100_000  # each is a fit, so more would take hours
_MANY_WINDOWS = 10_000  # from which one is tried first, to see that they are long enough


@fill_doc
class SlidingWindowDetector(OnDetector, BaseDetector):
    """Find a network in each window of time, to see when each link is active.

    The detector's correction covers all pairs in all windows together. So where nothing is
    linked, the chance of a link in any window is ``alpha``. With ``groups``, windows run along
    the time that the trials share, and each pools its stretch of every trial.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        What to fit in each window, with all its settings. None means
        ``NetworkCausalityDetector()``.
    window : int, str, Timedelta, DateOffset or "auto", default="auto"
        The length, in rows of one trial or as a duration such as ``"30D"``, ``"200ms"``,
        ``"60B"`` (business days) or ``"6MS"`` (months). A duration needs times in the index.
        Each window is fitted on its own, so ``max_lag="auto"`` reaches a quarter of it at most.
        ``"auto"`` is a tenth of the time, or enough for 500 rows and 30 steps if that is more,
        but at most half. Under 200 rows or 24 steps, it is all of the time.
    step : int, str, Timedelta, DateOffset or None, default=None
        From one window's start to the next. None means half the rows of a window. Rows after
        the last whole window are not used. There may be 100,000 windows at most.
    n_jobs : int or None, default=None
        The number of threads, or of workers under ``joblib.parallel_config``, that share the
        windows. None falls back on that of ``detector``. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    windows_ : DataFrame
        ``start`` and ``stop``, the labels of each window's first and last row, so that
        ``X.loc[start:stop]`` is the window. An array has row numbers. Trials have the labels
        that they share, or else the time or the steps since each began.
    adjacency_matrix_ : ndarray of bool, shape (n_windows, n_series, n_series)
        ``[w, i, j]`` means that series ``i`` drives series ``j`` in window ``w``.
    contemporaneous_matrix_ : ndarray of bool, shape (n_windows, n_series, n_series)
        Those of the links that act in the same step.
    effect_ : ndarray of shape (n_windows, n_series, n_series)
        The centred value, in nats. It is NaN in a window that has too few rows to be fitted.
    qvalue_ : ndarray of shape (n_windows, n_series, n_series)
        The p-values after the correction. A pair that was not tested has 1.
    edges_ : DataFrame
        The links of each window in turn, strongest first: the columns of the detector's
        ``edges_`` but for ``confidence``, with ``start`` and ``stop`` before ``sign``.
    {names}

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import SlidingWindowDetector
    >>> X = np.random.default_rng(0).normal(size=(3000, 2))
    >>> X[1000:2000, 1] += X[999:1999, 0]
    >>> windows = SlidingWindowDetector(window=500, step=500).fit(X)
    >>> windows.edges_[["source", "target", "start", "stop"]]
       source  target  start  stop
    0       0       1   1000  1499
    1       0       1   1500  1999
    """

    _inner = "detector", NetworkCausalityDetector

    windows_: pd.DataFrame

    def __init__(
        self,
        detector: NetworkCausalityDetector | None = None,
        *,
        window: int | str | timedelta | pd.DateOffset = "auto",
        step: int | str | timedelta | pd.DateOffset | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.detector = detector
        self.window = window
        self.step = step
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the links among the columns of ``X`` in each window.

        {fit}
        """
        check_verbose(self.verbose)
        refitter = Refitter(self._new_detector(), X, groups)
        warn_of_labels_in_y(y, groups)
        recording = refitter.recording
        axis = read_time_axis(index_of(X), recording.clock, recording.trial)
        starts, stops = lay_windows(axis, len(recording.clock), self.window, self.step)
        windows = pd.DataFrame({"start": axis.labels[starts], "stop": axis.labels[stops - 1]})
        parts = [Part(steps) for steps in zip(starts.tolist(), stops.tolist(), strict=True)]
        if len(parts) >= _MANY_WINDOWS:
            fullest = parts[_count_values(recording, starts, stops).argmax()]
            _refuse_untestable(refitter, fullest, self.window)
        if len(parts) > _MOST_WINDOWS:
            raise ValueError(
                f"window={self.window!r} and step={self.step!r} give {len(parts)} windows, and the "
                f"limit is {_MOST_WINDOWS}, since each is a fit. Use a longer step."
            )
        progress = "Fitting windows" if self.verbose else None
        refits = refitter.run(parts, self.n_jobs, progress, jointly=True)
        _refuse_short(refits, self.window)
        _report_trouble(refits, windows)
        fitted = _join(refitter, refits, windows) | {"_time_name": axis.labels.name}
        store_fit(self, recording.names, fitted, recording.columns)
        return self

    def _result_html(self) -> str:
        return _summary_html(self.edges_, len(self.windows_), len(self.series_names_))


def _count_values(recording: Recording, starts: Ints, stops: Ints) -> Ints:
    """The values in each window that are not missing."""
    by_row = np.count_nonzero(~np.isnan(recording.series), axis=0)
    before = np.r_[0, np.bincount(recording.clock, by_row).cumsum()].astype(np.int64)
    return before[stops] - before[starts]


def _refuse_untestable(refitter: Refitter, part: Part, window: Any) -> None:
    (refit,) = refitter.run([part], 1, None)
    _refuse_short([refit], window)
    if (n_rows := np.max(refit.fitted["n_samples_used_"])) < FEWEST_ROWS:
        raise ValueError(
            f"window={window!r} is too short: use a longer one. The fullest window has {n_rows} "
            f"usable rows, and a test needs {FEWEST_ROWS}."
        )


def _refuse_short(refits: Sequence[Refit], window: Any) -> None:
    if not any(refit.fitted for refit in refits):
        *_, reason = refits[0].notes.values()
        raise ValueError(f"window={window!r} is too short: use a longer one. {reason}")


def _report_trouble(refits: Sequence[Refit], windows: pd.DataFrame) -> None:
    places = (f"from {start} to {stop}" for start, stop in windows.itertuples(index=False))
    warn_once([refit.notes for refit in refits], "windows", places)


def _join(refitter: Refitter, refits: Sequence[Refit], windows: pd.DataFrame) -> dict[str, Any]:
    """Correct the p-values of all windows together, and keep the links that still stand."""
    detector = refitter.detector
    shape = (len(refits), *refitter.pairs.shape)
    fits = {w: refit.fitted for w, refit in enumerate(refits) if refit.fitted}
    effect = np.full(shape, np.nan)
    pvalue = np.ones(shape)
    tested, links, at_once = np.zeros((3, *shape), dtype=bool)
    for w, fitted in fits.items():
        effect[w] = fitted["effect_"]
        pvalue[w] = fitted["pvalue_"]
        tested[w] = refitter.pairs
        links[w] = fitted["adjacency_matrix_"]
        at_once[w] = fitted["contemporaneous_matrix_"]
    qvalue = adjust(pvalue, tested, detector.correction)
    links &= qvalue <= detector.alpha

    edges = pd.concat({w: fitted["edges_"] for w, fitted in fits.items()})
    ends = (positions(edges[end], refitter.recording.names) for end in ("source", "target"))
    at = edges.index.get_level_values(0).to_numpy(int), *ends
    edges = edges.reset_index(drop=True).assign(qvalue=qvalue[at])
    for place, (name, labels) in enumerate(windows.iloc[at[0]].items(), list(edges).index("sign")):
        edges.insert(place, name, labels.array)  # the columns after these came later
    return {
        "windows_": windows,
        "adjacency_matrix_": links,
        "contemporaneous_matrix_": at_once & links,
        "effect_": effect,
        "qvalue_": qvalue,
        "edges_": edges[links[at]].reset_index(drop=True),
    }


def _summary_html(edges: pd.DataFrame, n_windows: int, n_series: int) -> str:
    """Each link once, with the number of its windows and the time that they span."""
    links = edges.groupby(["source", "target"], sort=False, dropna=False).agg(
        windows=("effect", "size"),
        start=("start", "first"),
        stop=("stop", "last"),
        mean_effect=("effect", "mean"),
    )
    links = links.sort_values("mean_effect", ascending=False, kind="stable").reset_index()
    return f"<p>{n_windows} window{'s' * (n_windows != 1)}</p>{links_html(links, n_series)}"
