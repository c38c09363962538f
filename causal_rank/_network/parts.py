"""Find a detector's network in many parts of one recording, such as windows or resamples."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._data.recording import Recording, TooFewRows
from .._data.table import list_columns
from .._links.base import LinkTester
from .._regression.terms import FEWEST_ROWS
from .._tools.parallel import run_tasks
from .._tools.parameters import draw_seed
from .._tools.warnings import Notes, collect_warnings, warn
from .._typing import Bools, Seed
from .attributes import fitted_attributes
from .caveats import warn_of_caveats
from .coding import prepare, read_coding
from .decision import find_network
from .detector import NetworkCausalityDetector


class Part(NamedTuple):
    """Some steps of the trials' clock, in some trials, less some rows that become gaps."""

    steps: tuple[float, float] = (0, np.inf)  # the first, and the one after the last
    trials: Sequence[int] | None = None
    gaps: Sequence[tuple[int, int]] = ()  # likewise, as rows of the whole recording
    rows: Bools | None = None  # of the part, the only ones to forecast

    @classmethod
    def only(cls, recording: Recording, rows: Bools) -> "Part":
        """The least part that holds some rows, in which all others are gaps."""
        clock = recording.clock[rows]
        edges = np.flatnonzero(np.diff(np.r_[True, rows, True])).reshape(-1, 2)
        trials = np.unique(recording.trial[rows]).tolist()
        return cls((clock.min(), clock.max() + 1), trials, [(a, b) for a, b in edges.tolist()])


class Refit(NamedTuple):
    """Some of the detector's attributes, by name, or none if the part has too few rows."""

    fitted: dict[str, Any]
    notes: Notes


class Refitter:
    """A copy of a detector, and input that has been checked and warned of once."""

    def __init__(
        self,
        detector: NetworkCausalityDetector,
        X: Any,
        groups: Any,
        fallback: Seed = None,
        confidence: bool = False,
        refuser: str | None = None,
    ) -> None:
        """``fallback`` seeds the surrogates if neither the detector nor its estimator does.

        Without ``confidence``, that of the links is found only where it decides which are kept.
        ``refuser`` names the caller, if that cannot take nodes.
        """
        self.detector = detector = clone(detector)
        self._estimator = estimator = detector._check_parameters()
        tester = prepare(estimator, read_coding(detector, estimator, X, refuser), X, groups)
        self.recording = tester.recording
        names = tester.recording.names
        self.pairs = detector._pairs(names)
        self.reach = tester.reach
        self._rows_for_threads = tester.rows_for_threads
        self._degenerate = set(tester.diagnose(range(len(names))))
        self.lags = tester.lags
        self.cleaning = tester.cleaning
        # One number, since threads would draw from a generator in any order.
        seeds = detector.random_state, estimator.random_state, fallback
        detector.random_state = draw_seed(next((s for s in seeds if s is not None), None))
        self._reports_confidence = confidence
        if not confidence:
            detector.confidence = detector.min_confidence > 0
        self._running: list[LinkTester] = []

    def run(
        self, parts: list[Part], n_jobs: int | None, progress: str | None, jointly: bool = False
    ) -> list[Refit]:
        """Fit each part.

        ``jointly`` leaves the correction to the caller, who gets every link that passes without
        one, and p-values that are exact enough for a correction over all parts.
        """
        n_jobs = self.workers(n_jobs)
        n_tests = int(self.pairs.sum()) * (len(parts) if jointly else 1)
        correction = None if jointly else self.detector.correction
        fit = partial(Refitter._fit, n_tests=n_tests, correction=correction)
        holds_gil = len(_cut(self.recording, parts[0]).trial) < self._rows_for_threads
        return run_tasks(
            fit,
            self,
            parts,
            n_jobs,
            progress=progress,
            unit="fit",
            cancel=self._cancel,
            holds_gil=holds_gil,
        )

    def workers(self, n_jobs: int | None) -> int | None:
        """``n_jobs``, or else that of the detector, or else that of its estimator."""
        choices = n_jobs, self.detector.n_jobs, getattr(self._estimator, "n_jobs", None)
        return next((n for n in choices if n is not None), None)

    def tester(
        self, recording: Recording, cleaning: Sequence[str], n_tests: int = 0, **changes: Any
    ) -> LinkTester:
        """Of a part of the input or a cleaned copy, with ``changes`` to the detector's policy."""
        with collect_warnings():  # these are about the input, and the whole of it has had them
            tester = self._estimator._link_tester(recording)
            n_tests = n_tests or self.pairs.sum()
            policy = self.detector._policy(self._estimator, tester, n_tests)
        return tester.but(cleaning=tuple(cleaning)).with_policy(replace(policy, **changes))

    def _fit(self, part: Part, n_tests: int, correction: str | None) -> Refit:
        with collect_warnings() as notes:
            try:
                tester = self._tester_of(part, n_tests, correction)
                self._running.append(tester)
                try:
                    network = find_network(tester, self.pairs)
                finally:
                    self._running.remove(tester)
                warn_of_caveats(network)
                fitted = fitted_attributes(network)
            except TooFewRows as error:
                warn(f"No network could be fitted. {error}")
                return Refit({}, notes)
        if not self._reports_confidence:
            del fitted["edges_"]["confidence"]
        kept = "adjacency_matrix_", "contemporaneous_matrix_", "effect_", "pvalue_", "edges_"
        return Refit({name: fitted[name] for name in (*kept, "n_samples_used_")}, notes)

    def _tester_of(self, part: Part, n_tests: int, correction: str | None) -> LinkTester:
        recording = _cut(self.recording, part)
        tester = self.tester(recording, self.cleaning, n_tests, n_jobs=1, correction=correction)
        if idle := sorted(tester.policy.degenerate - self._degenerate):
            warn(
                "X is missing, constant, monotonic or exactly periodic in "
                f"{list_columns(self.recording.names, idle)}, so no link to or from such a series "
                "is reported there."
            )
        return tester if part.rows is None else tester.on_rows(part.rows)

    def _cancel(self) -> None:
        for tester in self._running.copy():
            tester.cancel()


def warn_once(notes: Sequence[Notes], unit: str, places: Iterable[str] = ()) -> None:
    """Give the warnings of all parts as one, with the first message of each kind."""
    counts = Counter(kind for some in notes for kind in some)
    lines = []
    places = list(places)
    for kind, count in counts.most_common():
        first = next(i for i, some in enumerate(notes) if kind in some)
        place = f", first in that {places[first]}" if places else ""
        lines.append(f"In {count} of {len(notes)} {unit}{place}: {notes[first][kind]}")
    if lines:
        warn("\n".join(lines))


def _cut(recording: Recording, part: Part) -> Recording:
    kept = (part.steps[0] <= recording.clock) & (recording.clock < part.steps[1])
    if part.trials is not None:
        kept &= np.isin(recording.trial, part.trials)
    recording = recording.take(rows := np.flatnonzero(kept))
    series = recording.series
    for gap in part.gaps:
        series[:, slice(*rows.searchsorted(gap))] = np.nan
    # A series that is all but absent would cost the others their rows. A constant does not.
    n_known = np.count_nonzero(~np.isnan(series), axis=1)
    series[n_known < np.clip(n_known.max(), 1, FEWEST_ROWS)] = 0
    return recording
