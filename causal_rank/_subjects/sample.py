"""The subjects' series, cleaned, and the rows on which terms of them can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._cleaning.cleaning import clean
from .._cleaning.panels import without_levels
from .._cleaning.series import ORDER, TOLERANCE, count_known, known, location_and_scale, standardise
from .._data.recording import Recording, sparse_columns
from .._regression import terms as t
from .._regression.nickell import shock_covariances
from .._regression.panel import Panel, fill_by_regression, window_width
from .._regression.terms import Lags, Term
from .._time.trials import steps_into_trial
from .._typing import Bools, Floats, Ints
from .mixed import moderated_variances

_NEARLY_ALL = 0.8  # of the rows. If so many have every term, the others are left out


@dataclass(frozen=True)
class Sample:
    """What all targets share."""

    recording: Recording  # less each subject's level, and in SDs
    units: Floats  # of the data, for one such SD
    sizes: Floats  # by subject and series, its SD over the root mean square of all
    subject: Ints  # for each row
    window: Ints  # for each row. Each has a level, and with ``has_lines`` a slope in time
    has_lines: bool
    live: Sequence[int]  # the series that can have a link
    exogenous: Sequence[int]
    lags: Lags
    shapes: Sequence[int]  # that a near lag can take
    shock_covariances: Floats | None = None

    @property
    def n_subjects(self) -> int:
        return len(self.sizes)

    def values(self, terms: Sequence[Term], rows: Ints) -> Floats:
        """By term and row, with NaN in gaps and where a lag would leave the stretch."""
        recording = self.recording
        position = recording.position[rows]

        def look(series: int, _: int, lag: int) -> Floats:
            earlier = recording.series[series].take(rows - lag, mode="clip")
            return np.where(position >= lag, earlier, np.nan)

        return np.array([t.evaluate(one, look) for one in terms])

    def table(self, terms: Sequence[Term], is_usable: Bools) -> tuple[Panel, Floats]:
        """The rows to fit, and their values, with gaps filled where they would cost many rows."""
        rows = np.flatnonzero(is_usable)
        values = self.values(terms, rows)
        is_complete = ~np.isnan(values).any(axis=0)
        if is_complete.sum() >= _NEARLY_ALL * len(rows):
            return self.panel(rows[is_complete]), values[:, is_complete]
        return self.panel(rows), values

    def panel(self, rows: Ints) -> Panel:
        labels = self.recording.trial[rows], self.window[rows], self.subject[rows]
        return Panel(rows, *labels, self.n_subjects, self.has_lines)


def prepare_sample(
    recording: Recording,
    live: Sequence[int],
    exogenous: Sequence[int],
    lags: Lags,
    cleaning: Sequence[str],
    shapes: Sequence[int],
    subject: Ints,
) -> Sample:
    """Clean the series, and find how they respond to shocks. A subject may have several units."""
    # A log would make the slopes depend on the level.
    steps = [step for step in cleaning if step != "log"]
    unit = recording.unit
    centred = without_levels(standardise(recording.series), unit)
    sizes = np.column_stack([_sizes(each, subject) for each in centred])
    # On a common scale, or a loud subject would set the spikes and the shared response of all.
    even = centred / np.where(sizes, sizes, 1)[subject].T
    cleaned = clean(replace(recording, series=even), live, steps, lags.far, exogenous)
    scale = location_and_scale(recording.series)[1] * location_and_scale(even)[1]
    has_drift = bool(cleaned.trend.any())
    width = window_width(cleaned.cutoff * has_drift)
    lengths = np.bincount(unit)
    n_windows = np.maximum(lengths // width, 1).astype(int)
    window = (n_windows.cumsum() - n_windows)[unit]
    window += steps_into_trial(unit) * n_windows[unit] // lengths[unit]
    sample = Sample(
        recording=replace(recording, series=cleaned.series * sizes[subject].T),
        units=np.where(np.isfinite(scale), scale, 1)[:, 0],
        sizes=sizes,
        subject=subject,
        window=window,
        has_lines=has_drift or bool(cleaned.trial_effects["trial_slopes"].any()),
        live=live,
        exogenous=exogenous,
        lags=lags,
        shapes=shapes,
    )
    return replace(sample, shock_covariances=_shock_covariances(sample))


def _sizes(series: Floats, subject: Ints) -> Floats:
    dof = np.maximum(np.bincount(subject, ~np.isnan(series)) - 1.0, 0)
    squares = np.bincount(subject, known(series) ** 2).astype(float)
    variances = moderated_variances(squares, dof) * (squares > TOLERANCE)
    return np.sqrt(variances / (np.average(variances, weights=dof + 1e-9) + 1e-300))


def _shock_covariances(sample: Sample) -> Floats | None:
    """Of the series that are mostly known. The others get 0, and so no correction."""
    recording = sample.recording
    full = sorted(set(sample.live) - set(sparse_columns(recording, sample.live)))
    k = len(full)
    order = min(sample.lags.own, ORDER)
    terms = [t.term(series, t.LINEAR, lag) for lag in range(order + 1) for series in full]
    is_seen = count_known(recording.series[full].T) > k / 2
    is_usable = is_seen & np.roll(is_seen, 1) & (recording.position > 0)
    if is_usable.sum() <= len(np.unique(sample.window[is_usable])) + 2 * len(terms):
        return None
    panel, values = sample.table(terms, is_usable)
    lagged = fill_by_regression(values[k:])
    now = fill_by_regression(np.vstack([values[:k], lagged]))[:k]
    found = shock_covariances(now, lagged, panel)
    n_series = len(recording.names)
    covariances = np.zeros((*found.shape[:2], n_series, n_series))
    covariances[..., np.array(full)[:, None], full] = found
    return covariances
