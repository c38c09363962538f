"""Find a detector's network in many parts of one recording, such as windows or resamples."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._data.recording import Recording, TooFewRows
from .._data.table import list_columns
from .._forecast.constants import FEWEST_ROWS
from .._inquiry.base import Inquiry
from .._parallel import run_tasks
from .._parameters import draw_seed
from .._typing import Seed
from .._warnings import Notes, collect_warnings, warn
from .decision import Criteria, find_network
from .detector import NetworkCausalityDetector
from .survey import choose_pairs

_KEPT = "adjacency_matrix_", "effect_", "pvalue_", "n_samples_used_", "edges_"


class Part(NamedTuple):
    """Some steps of the trials' clock, in some trials, less some rows that become gaps."""

    steps: tuple[float, float] = (0, np.inf)  # the first, and the one after the last
    trials: Sequence[int] | None = None
    gaps: Sequence[tuple[int, int]] = ()  # likewise, as rows of the whole recording


class Refit(NamedTuple):
    """Some of the detector's attributes, by name, or none if the part has too few rows."""

    fitted: dict[str, Any]
    notes: Notes


class Refitter:
    """A copy of a detector, and input that has been checked and warned of once."""

    def __init__(
        self, detector: NetworkCausalityDetector, X: Any, groups: Any, fallback: Seed = None
    ) -> None:
        """``fallback`` seeds the surrogates if neither the detector nor its estimator does."""
        self.detector = detector = clone(detector)
        self._estimator = estimator = detector._check_parameters()
        inquiry = estimator.prepare(X, groups)
        self.recording, names = inquiry.recording, inquiry.recording.names
        self.pairs = choose_pairs(names, detector.sources, detector.targets, detector.forbidden)
        self.reach, self._inert = inquiry.reach, set(inquiry.diagnose(range(len(names))))
        # One number, since threads would draw from a generator in any order.
        seeds = detector.random_state, estimator.random_state, fallback
        detector.random_state = draw_seed(next((s for s in seeds if s is not None), None))
        estimator.missing = "drop"  # the user's own gaps have had their check
        self._running: list[Inquiry] = []

    def run(
        self,
        parts: Sequence[Part],
        n_jobs: int | None,
        *,
        jointly: bool = False,
        progress: str | None = None,
    ) -> list[Refit]:
        """Fit each part.

        ``jointly`` leaves the correction to the caller, who gets every link that passes without
        one, and p-values that are exact enough for a correction over all parts.
        """
        choices = n_jobs, self.detector.n_jobs, getattr(self._estimator, "n_jobs", None)
        n_jobs = next((n for n in choices if n is not None), None)
        n_tests = int(self.pairs.sum()) * (len(parts) if jointly else 1)
        correction = None if jointly else self.detector.correction
        fit = partial(Refitter._fit, n_tests=n_tests, correction=correction)
        return run_tasks(
            fit, self, parts, n_jobs, progress=progress, unit="fit", cancel=self._cancel
        )

    def _fit(self, part: Part, n_tests: int, correction: str | None) -> Refit:
        detector = self.detector
        criteria = Criteria(correction, detector.min_effect, bool(detector.time_reversal))
        with collect_warnings() as notes:
            try:
                inquiry = self._settle(part, n_tests)
                self._running.append(inquiry)
                try:
                    fitted = find_network(inquiry, self.pairs, criteria, 1, False)
                finally:
                    self._running.remove(inquiry)
            except TooFewRows as error:
                warn(f"No network could be fitted. {error}")
                return Refit({}, notes)
        return Refit({name: fitted[name] for name in _KEPT}, notes)

    def _settle(self, part: Part, n_tests: int) -> Inquiry:
        with collect_warnings():  # these are about the input, and the whole of it has had them
            inquiry = self._estimator.prepare(*_cut(self.recording, part))
            policy = self.detector._policy(self._estimator, inquiry, n_tests)
        if idle := sorted(policy.inert - self._inert):
            warn(
                "X is missing, constant, monotonic or exactly periodic in "
                f"{list_columns(self.recording.names, idle)}, so no link to or from such a series "
                "is reported there."
            )
        inquiry.settle(policy)
        return inquiry

    def _cancel(self) -> None:
        for inquiry in self._running.copy():
            inquiry.cancel()


def warn_once(notes: Sequence[Notes], unit: str, places: Iterable[str] = ()) -> None:
    """Give the warnings of all parts as one, with the first message of each kind."""
    counts, lines = Counter(kind for some in notes for kind in some), []
    places = list(places)
    for kind, count in counts.most_common():
        first = next(i for i, some in enumerate(notes) if kind in some)
        place = f", first in that {places[first]}" if places else ""
        lines.append(f"In {count} of {len(notes)} {unit}{place}: {notes[first][kind]}")
    if lines:
        warn("\n".join(lines))


def _cut(recording: Recording, part: Part) -> tuple[pd.DataFrame, np.ndarray]:
    """A part as X and groups."""
    kept = (part.steps[0] <= recording.clock) & (recording.clock < part.steps[1])
    if part.trials is not None:
        kept &= np.isin(recording.trial, part.trials)
    rows = np.flatnonzero(kept)
    series, trial = recording.series[:, rows], recording.trial[rows]
    for gap in part.gaps:
        series[:, slice(*rows.searchsorted(gap))] = np.nan
    # A series that is all but absent would cost the others their rows. A constant does not.
    n_known = np.count_nonzero(~np.isnan(series), axis=1)
    series[n_known < np.clip(n_known.max(), 1, FEWEST_ROWS)] = 0
    index = pd.MultiIndex.from_arrays([trial, recording.clock[rows]], names=["trial", "time"])
    names = pd.Index(recording.names, dtype=object, tupleize_cols=False)
    return pd.DataFrame(series.T, index, names), trial
