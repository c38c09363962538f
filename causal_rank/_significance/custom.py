"""Surrogates that the user makes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._measures.base import Sources
from .._measures.link import Link
from .._typing import Floats
from .shuffling import Surrogates, batch_size, in_batches

MakeSurrogate = Callable[[Floats, np.random.Generator], Any]


def custom_surrogates(link: Link, make: MakeSurrogate, rng: np.random.Generator) -> Surrogates:
    """Call ``make`` on each unbroken stretch of the source, in the user's units."""
    context, study = link.context, link.context.study
    evaluate, source = context.measure.comparable_values, study.recording.series[link.source]
    present = ~np.isnan(source)
    breaks = (present[1:] != present[:-1]) | (np.diff(study.recording.trial) != 0)
    stretches = np.split(np.arange(len(source)), np.flatnonzero(breaks) + 1)
    stretches = [times for times in stretches if present[times[0]]]

    def surrogate() -> Floats:
        series = source.copy()
        for times in stretches:
            series[times] = _checked(make(source[times], rng), len(times))
        return link.vectors_of(study.prepare_series(series, link.source))

    def draw(start: int, stop: int) -> Floats:
        batch = np.concatenate([surrogate() for _ in range(start, stop)])
        return evaluate(Sources(batch)).reshape(stop - start, -1).max(axis=1)

    observed = evaluate(Sources(link.vectors[None])).item()
    return Surrogates(observed, in_batches(draw, min(batch_size(link.scanned), 16), study), np.inf)


def _checked(returned: Any, n_times: int) -> Floats:
    surrogate = np.asarray(returned, dtype=float)
    if surrogate.shape != (n_times,) or not np.isfinite(surrogate).all():
        raise ValueError(
            f"The callable given as test returned shape {surrogate.shape}, with "
            f"{np.sum(~np.isfinite(surrogate))} NaN or inf. test(source, rng) must return one "
            f"finite surrogate of the source's shape, {(n_times,)}."
        )
    return surrogate
