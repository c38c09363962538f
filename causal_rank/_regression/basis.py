"""The regressors that all targets share: each cleaned series in several shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numba import uint64
from numpy.lib.stride_tricks import as_strided

from .._cleaning.series import (
    BLOCK,
    EXCERPT,
    ORDER,
    autocorrelation,
    innovations,
    known,
    location_and_scale,
    mean_known,
    rests_on_floor,
    standardise,
)
from .._jit import kernel
from .._lazy import cached_property
from .._typing import Bools, Floats, Ints
from . import terms as t
from .terms import BREAK, CLOCK, NONE, STRAIGHT, Lags

# In a noise-free system any misfit is significant, so tests pretend that the target has noise:
# this share of its typical step or, as oversampled series need, of its typical innovation.
_FLOOR, _FLOOR_WHEN_SMOOTH = 0.03, 0.15


@dataclass
class Basis:
    """Features on a time axis that has ``pad`` empty steps around each trial, so no lag crosses."""

    features: Floats  # by shape, series and step
    clock: Floats  # by shape and step
    n_rhythms: int  # the shapes of the clock after these are factors
    present: Bools  # by series and step
    settled: Bools  # whether a step lies past the own lags of its trial
    steps: Ints  # the step of each row of the recording
    lags: Lags
    n_removed: int  # the degrees of freedom that cleaning took
    n_slow: int  # those of them that were levels and trends, beyond the mean
    scale: Floats  # for each series, the SD that standardising took out
    autocorrelation: Floats
    noise: Floats  # for each series, the SD below which a residual means nothing
    is_count: Bools  # for each series, whether it rests on a floor

    @property
    def pad(self) -> int:
        return int(self.steps[0])

    @cached_property
    def spreads(self) -> Floats:
        """The SD of each series in each shape that is screened."""
        features = self.features[: t.UNLOGGED].take(
            self.steps[:: len(self.steps) // EXCERPT + 1], 2
        )
        n = features.shape[2]
        squares = np.einsum("kst,kst->ks", features, features)
        return np.sqrt(np.maximum(squares / n - (features.sum(axis=2) / n) ** 2, 1e-12))

    @cached_property
    def _scaled(self) -> np.ndarray:
        scaled = np.empty(self.features[: t.UNLOGGED].shape, dtype=np.float32)
        return np.divide(self.features[: t.UNLOGGED], self.spreads[..., None], out=scaled)

    @cached_property
    def announced(self) -> Bools:
        """The steps just after a change in a series that is held nearly all the time."""
        changes = np.diff(self.features[STRAIGHT], prepend=0) != 0
        changes[:, : self.pad + 1] = False
        is_held = changes.sum(axis=1) * 50 < len(self.steps)
        after = np.r_[0, np.ones(self.lags.near)]
        return np.convolve(changes[is_held].any(axis=0), after)[: len(self.settled)] > 0

    @cached_property
    def head(self) -> "Basis":
        """The first rows, of a long record: enough to judge a strong link."""
        if len(self.steps) <= BLOCK:
            return self
        steps, stop = self.steps[:BLOCK], self.steps[BLOCK - 1] + 1 + self.pad
        cut = {
            name: getattr(self, name)[..., :stop].copy()
            for name in ("features", "clock", "present")
        }
        lost = {
            name: getattr(self, name) * BLOCK // len(self.steps) for name in ("n_removed", "n_slow")
        }
        settled = self.settled[:stop] & (np.arange(stop) <= steps[-1])
        return replace(self, steps=steps, settled=settled, **cut, **lost)

    def complete_rows(self, terms: Ints) -> Bools:
        """For each step, whether it is settled and has every sample that ``terms`` need."""
        rows, pad = self.settled.copy(), self.pad
        for series, lag in {*map(tuple, terms[:, [0, 2]].tolist() + terms[:, 3:].tolist())}:
            if series >= 0:
                rows[pad:-pad] &= self.present[series, pad - lag :][: len(rows) - 2 * pad]
        return rows

    def dof(self, n_rows: float) -> float:
        """The degrees of freedom of some rows, less their share of what cleaning took."""
        return max(n_rows * (1 - (self.n_removed - 1) / len(self.steps)), 1.0)

    def blocks(self, terms: Ints, rows: Bools) -> Iterator[tuple[slice, Floats]]:
        """The values of ``terms``, 0 outside ``rows``, for one stretch of steps at a time."""
        stop = len(rows) - self.pad
        for first in range(self.pad, stop, size := BLOCK // 8):
            part = slice(first, min(first + size, stop))
            values = np.empty((len(terms), part.stop - first))
            _evaluate(self.features, self.clock, terms, first, rows[part].astype(float), values)
            yield part, values

    def combine(self, terms: Ints, weights: Floats, rows: Bools) -> Floats:
        """``weights @`` the values of ``terms``."""
        total = np.zeros((*weights.shape[:-1], len(rows)))
        for part, values in self.blocks(terms, rows):
            total[..., part] = weights @ values
        return total

    def scores(self, vectors: Floats, shapes: slice, series: Sequence[int], lags: range) -> Floats:
        """Correlations times the root of the rows, by shape, series, vector and lag.

        The vectors have a mean of 0. This is where wide recordings spend their time.
        """
        features, (n_vectors, n), pad = self._scaled[shapes], vectors.shape, self.pad
        if len(series) < features.shape[1]:
            features = features[:, series]
        padded = np.zeros((n_vectors, n + 2 * pad), dtype=np.float32)
        padded[:, pad:-pad] = vectors / np.sqrt((vectors**2).sum(axis=1, keepdims=True) + 1e-300)
        strides = (*padded.strides, padded.itemsize)
        moved = as_strided(padded[:, pad + lags[0] :], (n_vectors, len(lags), n), strides)
        flat, sums = features.reshape(-1, n), 0.0
        for first in range(0, n, size := BLOCK // 8):
            part = moved[..., first : first + size].copy().reshape(n_vectors * len(lags), -1)
            sums = sums + flat[:, first : first + size] @ part.T
        return np.reshape(sums, (*features.shape[:2], n_vectors, len(lags)))


def build_basis(
    series: Floats,
    data: Floats,
    trial: Ints,
    position: Ints,
    lags: Lags,
    n_removed: int,
    n_slow: int,
    rhythms: Floats,
    factors: Floats,
) -> Basis:
    """Lay cleaned ``series`` out in all their shapes. ``data`` are the same before cleaning."""
    mean, scale = location_and_scale(series)
    # What rounding leaves of a series that the clock explains whole must not be blown up.
    scale[scale < 1e-10] = 1e100
    series = (series - mean) / (scale := scale.clip(max=1e100))
    pad = max(lags) + t.LEAD
    steps = np.arange(len(trial)) + pad * (trial + 1)
    at, n_steps = slice(pad, -pad) if trial[-1] == 0 else steps, steps[-1] + 1 + pad
    rho = autocorrelation(series, position)
    surprises = innovations(series, position, min(ORDER, lags.near))
    step, typical = np.sqrt(np.clip(2 - 2 * rho, 0, 1)), np.sqrt(mean_known(surprises**2))

    features = np.zeros((t.N_SHAPES, len(series), n_steps))
    features[STRAIGHT][:, at] = fill_gaps(series, rho)
    features[t.INNOVATION][:, at] = known(surprises) / (typical[:, None] + 1e-9)
    features[t.UNLOGGED][:, at] = known(standardise(data))
    inside, settled = np.zeros((2, n_steps), dtype=bool)
    inside[at], settled[at] = True, position >= lags.own
    # Far lags see a trial's first value before its start. The mean there would make a step.
    starts = steps[position == 0]
    before = starts[:, None] - np.arange(1, max(lags) + 1)
    for shape in STRAIGHT, t.UNLOGGED:
        features[shape][:, before] = features[shape][:, starts, None]
    inside[before] = True
    write_shapes(features, inside)
    clock = np.zeros((2 + len(rhythms) + len(factors), n_steps))
    clock[:, at] = np.vstack(
        [np.ones(len(trial)), np.linspace(-1, 1, len(trial)), rhythms, factors]
    )
    present = np.zeros((len(series), n_steps), dtype=bool)
    present[:, at] = ~np.isnan(series)
    noise = np.minimum(_FLOOR * step, _FLOOR_WHEN_SMOOTH * typical)
    return Basis(
        features, clock, len(rhythms), present, settled, steps, lags, n_removed, n_slow,
        scale[:, 0], rho, noise,
        rests_on_floor(data),
    )  # fmt: skip


def fill_gaps(series: Floats, autocorrelation: Floats) -> Floats:
    """Fill each gap with a forecast, since anything better would let the future leak in."""
    if not (gaps := np.isnan(series)).any():
        return series
    times = np.arange(series.shape[1])
    last = np.maximum.accumulate(np.where(gaps, 0, times), axis=1)
    return np.take_along_axis(known(series), last, 1) * autocorrelation[:, None] ** (times - last)


def bend(shape: int, x: Floats) -> Floats:
    """A shape that is a function of one sample, or for `SHOCK` of one innovation."""
    if shape >= t.HINGE:
        knot = t.KNOTS[shape - t.HINGE]
        return np.maximum(x - knot, 0) if knot >= 0 else np.minimum(x - knot, 0)
    if shape == t.SHOCK:
        return np.abs(x) - 0.8
    if shape == t.SQUARE:
        return x * x - 1
    bell = np.exp(-0.5 * x * x)
    return 0.7 - bell if shape == t.DIP else x * bell


def write_shapes(features: Floats, inside: Bools) -> None:
    """Derive the other shapes from the straight one and the innovations."""
    straight, n_steps = features[STRAIGHT], len(inside)
    for shape, width in t.WIDTHS.items():
        features[shape] = straight / width
        for lag in range(1, min(width, n_steps)):
            features[shape, :, lag:] += straight[:, :-lag] / width
        features[shape] *= inside
    for first in range(0, n_steps, size := max(BLOCK // len(straight), 256)):
        part, mask = features[..., first : first + size], inside[first : first + size]
        for shape in (t.SQUARE, t.DIP, t.WAVE, t.SHOCK, *range(t.HINGE, t.N_SHAPES)):
            part[shape] = bend(shape, part[t.INNOVATION if shape == t.SHOCK else STRAIGHT]) * mask


@kernel
def _evaluate(
    features: Floats, clock: Floats, terms: Ints, first: int, mask: Floats, out: Floats
) -> None:
    for i in range(len(terms)):
        series, shape, lag, other = terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3]
        if series == BREAK:
            for step in range(len(mask)):
                out[i, step] = mask[step] if first + step >= lag else 0.0
            continue
        values, start = clock[shape] if series == CLOCK else features[shape, series], first - lag
        for step in range(uint64(len(mask))):
            out[i, step] = mask[step] * values[uint64(start) + step]
        if other != NONE:
            values, start = features[STRAIGHT, other], first - terms[i, 4]
            for step in range(uint64(len(mask))):
                out[i, step] *= values[uint64(start) + step]
