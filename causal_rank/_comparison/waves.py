"""Compare conditions in which each unit has only a few rows, by the mixed model of each.

There a unit's level takes much of its dynamics with it, and more in one condition than in another.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._regression.nickell import folds_of
from .._regression.terms import FEWEST_ROWS
from .._subjects.equation import Equation, fit_equation
from .._subjects.sample import Sample, prepare_sample
from .._subjects.selection import FEWEST_SUBJECTS, priors_of, select_equation
from .._typing import Bools, Ints
from .links import Comparison, Groundwork, Inference, is_shown_together
from .weights import Weights


class Waves(NamedTuple):
    """What all targets share."""

    samples: Sequence[Sample]  # of each condition
    links: set[tuple[int, int]]  # in all rows together
    pairs: Bools


def has_few_waves(code: Ints, unit: Ints) -> bool:
    """Whether most rows share their level with few others, in enough units of each condition."""
    cells, cell, sizes = np.unique([code, unit], axis=1, return_inverse=True, return_counts=True)
    has_enough = np.bincount(cells[0]).min() >= FEWEST_SUBJECTS
    return bool(has_enough and np.median(sizes[cell]) < FEWEST_ROWS)


def prepare_waves(groundwork: Groundwork) -> Waves:
    """From the recording whose conditions were cleaned apart."""
    recording = groundwork.pooled.recording
    setting = groundwork.pooled.setting
    conditions = groundwork.conditions
    live = groundwork.live
    subject = folds_of(conditions.unit.max() + 1)[conditions.unit]
    exogenous = [series for series in setting.exogenous if series in live]
    samples = []
    for code in range(len(conditions.labels)):
        own = replace(recording, series=np.where(conditions.code == code, recording.series, np.nan))
        samples.append(prepare_sample(own, live, exogenous, setting.lags, (), (), subject))
    return Waves(samples, set(groundwork.links), groundwork.pairs)


def compare_waves_into(waves: Waves, target: int) -> dict[int, Comparison] | None:
    """By source. None if a condition has too few rows."""
    selected = [each for sample in waves.samples if (each := select_equation(sample, target))]
    if len(selected) < len(waves.samples):
        return None
    terms = list(dict.fromkeys(one for each in selected for one in each.terms))
    fits = [_weights(fit_equation(sample, target, terms)) for sample in waves.samples]
    inference = Inference(are_sampled=True, blocks_vary=False)
    found = {}
    for source in np.flatnonzero(waves.pairs[:, target]).tolist():
        own = np.flatnonzero([one[0] == source for one in terms])
        weights = [fit.take(own) for fit in fits]
        priors = np.array([priors_of(waves.samples[0], source)[terms[i]] for i in own])
        every = np.ones(len(own), dtype=bool)
        shared = every & ((source, target) in waves.links and is_shown_together(weights, every))
        table = [inference.describe(each, 1.0 * every, every) for each in weights]
        pvalue = inference.pvalue(weights, shared, priors)
        found[source] = Comparison(pvalue, bool(shared.any()), np.array(table))
    return found


def _weights(equation: Equation) -> Weights:
    """In the data's units. Errors by rows do not apply."""
    scale = equation.sample.units
    units = scale[equation.target] / scale[[one[0] for one in equation.terms]]
    has_unit = equation.panel.sizes > 0
    return Weights(
        values=equation.model.typical * units,
        plain=equation.model.covariance * np.outer(units, units),
        influence=np.empty((len(units), 0)),
        errors=np.empty(0),
        shifts=equation.deviations * units * has_unit[:, None],
        has_unit=has_unit,
        dof=float(equation.residual_dof.sum()),
    )
