"""The regressors that all targets share: each cleaned series in several shapes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._cleaning.breaks import find_breaks
from .._cleaning.series import (
    BLOCK,
    EXCERPT,
    ORDER,
    autocorrelation,
    holds,
    innovations,
    known,
    location_and_scale,
    mean_known,
    rests_on_bound,
    solve,
    standardise,
)
from .._constants import ROUNDING
from .._data.recording import Recording
from .._tools.lazy import cached_property
from .._typing import Bools, Floats, Ints
from . import terms as t
from .sums import STRETCH, add_between, add_combinations, add_dots, add_products, aligned
from .terms import LINEAR, Lags, Term

# In a noise-free system any misfit is significant, so tests pretend that the target has noise:
# this share of its typical step or, as oversampled series need, of its typical innovation.
_FLOOR = 0.03
_FLOOR_WHEN_SMOOTH = 0.15
_MANY_BREAKS = 12  # terms, from which running sums are quicker than their products
_STEPS_PER_SETTING = 50  # a series that changes more seldom is taken for a setting


class Factors(NamedTuple):
    """Regressors for hidden drivers, with time on the last axis."""

    past: Floats  # each factor's shock, and then each one's level
    # By target and factor, the shock as the other series show it, for links inside a step.
    # With its own residual among its regressors, a target would forecast itself.
    present: Floats


@dataclass
class Basis:
    """Features on a time axis that has ``pad`` empty steps around each trial, so no lag crosses."""

    features: Floats  # by shape, series and step
    clock: Floats  # by shape and step
    n_rhythms: int  # the shapes of the clock after these are `Factors`
    n_factors: int
    present: Bools  # by series and step; false in gaps and at spikes
    has_gaps: Bools  # for each series, whether the data have any
    settled: Bools  # whether a step lies past the own lags of its trial
    steps: Ints  # the step of each row of the recording
    lags: Lags
    scale: Floats  # for each series, the SD that standardising took out
    autocorrelation: Floats
    noise: Floats  # for each series, the SD below which a residual means nothing
    is_count: Bools  # for each series, whether it rests on a bound
    n_removed: int = 1  # the degrees of freedom that cleaning took
    n_slow: int = 0  # those of them that were levels and trends, beyond the mean

    @cached_property
    def pad(self) -> int:
        return int(self.steps[0])

    @cached_property
    def is_one_trial(self) -> bool:
        return bool(self.steps[-1] - self.pad == len(self.steps) - 1)

    @cached_property
    def _is_complete(self) -> bool:
        return bool(self.present.all())

    @cached_property
    def breaks(self) -> list[list[int]]:
        """For each series, the steps at which its level seems to shift."""
        return self.find_breaks(self.features[LINEAR], self.settled)

    def find_breaks(self, values: Floats, rows: Bools) -> list[list[int]]:
        """But for those just after a change of a recorded setting, which may be their cause."""
        steps = rows.nonzero()[0]
        found = (steps[some].tolist() for some in find_breaks(values[:, steps]))
        return [[step for step in some if not self._follows_a_setting[step]] for some in found]

    @cached_property
    def _follows_a_setting(self) -> Bools:
        changes = np.pad(~holds(self.features[LINEAR]), [(0, 0), (1, 0)])
        changes[:, : self.pad + 1] = False
        is_held = changes.sum(axis=1) * _STEPS_PER_SETTING < len(self.steps)
        after = np.r_[0, np.ones(self.lags.near)]
        return np.convolve(changes[is_held].any(axis=0), after)[: len(self.settled)] > 0

    @cached_property
    def filters(self) -> Floats:
        """The weights of each series' last samples in its innovation, and then a constant."""
        filters = []
        for linear, shocks in zip(*self.features[: t.INNOVATION + 1], strict=True):
            steps = np.flatnonzero(shocks)[: EXCERPT // 4]
            lagged = [linear[steps - lag] for lag in range(min(ORDER, self.lags.near) + 1)]
            design = np.array([*lagged, np.ones(len(steps))])
            filters.append(solve(design @ design.T, design @ shocks[steps]))
        return np.array(filters)

    def complete_rows(self, terms: Iterable[Term]) -> Bools:
        """For each step, whether it is settled and has every sample that ``terms`` need."""
        rows = self.settled.copy()
        if self._is_complete:
            return rows
        pad = self.pad
        for series, lag in {sample for one in terms for sample in t.samples_of(one, self.lags)}:
            rows[pad:-pad] &= self.present[series, pad - lag :][: len(rows) - 2 * pad]
        return rows

    def touches_gaps(self, one: Term) -> bool:
        """Whether a term depends on a series that has gaps."""
        return any(series >= 0 and self.has_gaps[series] for series in (one[0], one[3]))

    def dof(self, n_rows: float) -> float:
        """The degrees of freedom of some rows, less their share of what cleaning took."""
        return max(n_rows * (1 - (self.n_removed - 1) / len(self.steps)), 1.0)

    def gram(self, terms: Ints, rows: Bools, known: Floats) -> Floats:
        """The sums of products of ``terms``, given those of the first few."""
        gram = np.zeros((len(terms), len(terms)))
        n_known = len(known)
        is_break = terms[:, 0] == t.BREAK
        if np.count_nonzero(is_break) < _MANY_BREAKS:
            self._add_products(terms, rows, gram[n_known:], np.empty(0))
            gram = np.where(np.tri(len(terms), dtype=bool), gram, gram.T)
        else:
            rest = np.flatnonzero(~is_break)
            seen = rest[rest < n_known]
            gram[rest[:, None], rest] = self.gram(terms[rest], rows, known[seen[:, None], seen])
            gram[is_break] = self._sums_from(terms[is_break, 2], terms, rows)
            gram[:, is_break] = gram[is_break].T
        gram[:n_known, :n_known] = known
        return gram

    def _sums_from(self, firsts: Ints, terms: Ints, rows: Bools) -> Floats:
        """Each term's sum from each of some steps on, which is its product with a break there."""
        stop = len(rows) - self.pad
        firsts = firsts.clip(self.pad, stop)
        edges = np.append(np.sort(firsts), stop)
        sums = np.zeros((len(firsts), len(terms)))
        add_between(self.features, self.clock, terms, rows, edges, np.empty(STRETCH), sums)
        return sums[::-1].cumsum(axis=0)[::-1][edges.searchsorted(firsts)]

    def overlaps(self, terms: Ints, rows: Bools, n_first: int) -> tuple[Floats, Floats]:
        """For each later term, its sums of products with the first few, and its sum of squares."""
        across = np.zeros((len(terms) - n_first, n_first))
        squares = np.zeros(len(terms) - n_first)
        self._add_products(terms, rows, across, squares)
        return across, squares

    def combine(self, terms: Ints, weights: Floats, rows: Bools) -> Floats:
        """``weights @`` the values of ``terms``, with 0 outside ``rows``."""
        table = weights.reshape(-1, len(terms))
        total = np.zeros((len(table), len(rows)))
        room = np.empty(STRETCH)
        add_combinations(self.features, self.clock, terms, rows, self.pad, room, table, total)
        return total if weights.ndim > 1 else total[0]

    def scores(self, vectors: Floats, shapes: range, series: Sequence[int], lags: range) -> Floats:
        """Correlations times the root of the rows, by series, shape, vector and lag.

        The vectors have a mean of 0. This is where wide recordings spend their time.
        """
        n_vectors, n = vectors.shape
        pad = self.pad
        sizes = np.sqrt(np.einsum("ij,ij->i", vectors, vectors) + 1e-300)
        padded = np.zeros((n_vectors, n + 2 * pad), dtype=np.float32)
        padded[:, pad:-pad] = vectors / sizes[:, None]
        moved = [i * (n + 2 * pad) + pad + lag for i in range(n_vectors) for lag in lags]
        scaled, starts, _ = self._scaled
        starts = starts[series, shapes.start : shapes.stop].ravel()
        sums = np.zeros((len(starts), len(moved)))
        add_dots(scaled, starts, padded.ravel(), np.array(moved), n, sums)
        return sums.reshape(len(series), len(shapes), n_vectors, len(lags))

    def scores_of_mean(self, linear: Floats, shape: int, series: Sequence[int]) -> Floats:
        """The `scores` of a mean over lags, from the ``linear`` ones by series and lag."""
        width = t.WIDTHS[shape]
        spreads = self._scaled[2]
        total = np.cumsum(linear, axis=1)
        sums = total[:, width - 1 :].copy()
        sums[:, 1:] -= total[:, :-width]
        return sums * (spreads[LINEAR, series] / spreads[shape, series] / width)[:, None]

    @cached_property
    def _scaled(self) -> tuple[np.ndarray, Ints, Floats]:
        """The shapes that are screened, with an SD of 1; where each starts; and their own SDs."""
        features = self.features[: t.UNLOGGED]
        spreads = features.take(self.steps[:: len(self.steps) // EXCERPT + 1], 2).std(axis=2)
        scaled = np.empty(features.shape, dtype=np.float32)
        spreads = spreads.clip(1e-6)
        np.divide(features, spreads[..., None], out=scaled)
        starts = np.arange(spreads.size).reshape(spreads.shape).T * len(self.settled)
        return scaled.ravel(), starts, spreads

    def _add_products(self, terms: Ints, rows: Bools, out: Floats, squares: Floats) -> None:
        width = STRETCH + 8  # so that the terms do not compete for the same places in the cache
        room = aligned(len(terms) * width)
        starts = np.arange(0, len(terms) * width, width)
        add_products(self.features, self.clock, terms, rows, self.pad, room, starts, out, squares)


def build_basis(
    series: Floats, recording: Recording, lags: Lags, rhythms: Floats, factors: Factors | None
) -> Basis:
    """Lay cleaned ``series`` out in all their shapes. ``recording`` has them before cleaning."""
    data = recording.series
    trial = recording.trial
    position = recording.position
    mean, scale = location_and_scale(series)
    # What rounding leaves of a series that the clock explains whole must not be blown up.
    scale[scale < ROUNDING] = np.inf
    series = (series - mean) / scale
    pad = max(lags) + t.LEAD
    steps = np.arange(len(trial)) + pad * (trial + 1)
    at = slice(pad, -pad) if trial[-1] == 0 else steps
    n_steps = steps[-1] + 1 + pad
    rho = autocorrelation(series, position)
    shocks = innovations(series, position, min(ORDER, lags.near))
    step = np.sqrt(np.clip(2 - 2 * rho, 0, 1))
    typical = np.sqrt(mean_known(shocks**2))

    features = np.zeros((t.FOLD + 1, len(series), n_steps))
    features[LINEAR][:, at] = fill_gaps(series, rho)
    features[t.INNOVATION][:, at] = known(shocks) / (typical[:, None] + 1e-9)
    features[t.UNLOGGED][:, at] = known(standardise(data))
    inside, settled = np.zeros((2, n_steps), dtype=bool)
    inside[at] = True
    settled[at] = position >= lags.own
    # Far lags see a trial's first value before its start. The mean there would make a step.
    starts = steps[position == 0]
    before = starts[:, None] - np.arange(1, max(lags) + 1)
    for shape in LINEAR, t.UNLOGGED:
        features[shape][:, before] = features[shape][:, starts, None]
    inside[before] = True
    _write_shapes(features, inside)
    regressors = [np.ones(len(trial)), np.linspace(-1, 1, len(trial)), *rhythms]
    regressors += [*factors.past, *factors.present.reshape(-1, len(trial))] if factors else []
    clock = np.zeros((len(regressors), n_steps))
    clock[:, at] = regressors
    present = np.ones((len(series), n_steps), dtype=bool)
    present[:, at] = ~np.isnan(series)
    return Basis(
        features=features,
        clock=clock,
        n_rhythms=len(rhythms),
        n_factors=len(factors.past) // 2 if factors else 0,
        present=present,
        has_gaps=np.asarray(np.isnan(data).any(axis=1)),
        settled=settled,
        steps=steps,
        lags=lags,
        scale=scale[:, 0].clip(max=1e100),  # finite, so that its log is
        autocorrelation=rho,
        noise=np.minimum(_FLOOR * step, _FLOOR_WHEN_SMOOTH * typical),
        is_count=rests_on_bound(data),
    )


def fill_gaps(series: Floats, autocorrelation: Floats) -> Floats:
    """Fill each gap with a forecast, since anything better would let the future leak in."""
    if not (gaps := np.isnan(series)).any():
        return series
    times = np.arange(series.shape[1])
    last = np.maximum.accumulate(np.where(gaps, 0, times), axis=1)
    filled = series.copy()
    at = gaps.nonzero()
    filled[at] = known(series[at[0], last[at]]) * autocorrelation[at[0]] ** (at[1] - last[at])
    return filled


def _write_shapes(features: Floats, inside: Bools) -> None:
    """Derive the other shapes from the linear one and the innovations."""
    derived = set(range(len(features))) - {LINEAR, t.INNOVATION, t.UNLOGGED}

    def sample(_: int, shape: int, lag: int) -> Floats:
        if first >= lag:
            return features[shape, :, first - lag : stop - lag]
        return features[shape].take(np.arange(first, stop) - lag, axis=1)  # the end is empty too

    for first in range(0, len(inside), size := max(BLOCK // features.shape[1], 256)):
        stop = min(first + size, len(inside))
        for shape in derived:
            values = t.evaluate(t.term(0, shape, 0), sample)
            np.multiply(values, inside[first:stop], out=features[shape, :, first:stop])
