"""One target's equation in all subjects: its terms, and the mixed model of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._cleaning.series import TOLERANCE, mean_known, solve
from .._regression.nickell import leave_one_out
from .._regression.panel import Panel, fill_by_regression
from .._regression.terms import LINEAR, Term, term
from .._tools.lazy import cached_property
from .._typing import Bools, Floats
from .bias import Bias
from .mixed import MixedModel, moderated_variances, pvalues_of_scatter
from .sample import Sample

FEWEST_OWN_DOF = 2  # that a subject's errors need, to count in a test of scatter


@dataclass(frozen=True)
class Equation:
    """Terms are centred in each window. A curve is also made orthogonal to its linear lag."""

    sample: Sample
    target: int
    terms: Sequence[Term]
    panel: Panel
    table: Floats  # the target, and then the terms
    bias: Bias
    noise: Floats  # each subject's error variance
    model: MixedModel

    @cached_property
    def residuals(self) -> Floats:
        """Under each subject's own weights."""
        own = self.model.own[self.panel.unit]
        return self.table[0] - np.einsum("rj,jr->r", own, self.table[1:])

    @cached_property
    def residual_dof(self) -> Floats:
        """By subject."""
        return (self.panel.dof - self.model.own_dof).clip(0)

    @cached_property
    def deviations(self) -> Floats:
        """Of the typical weights, by the jackknife. It also redoes the correction of their bias."""
        bias = self.bias
        information = leave_one_out(self.model.information * bias.severity[:, None, None])
        corrections = bias.corrections(self.terms, self.model.gram, self.noise)
        shifts = information[1:] @ (corrections[1:] - corrections[0])[..., None]
        return self.model.jackknife(shifts[..., 0])

    def pvalues_of_scatter(self) -> Floats:
        """For each term, of the hypothesis that all subjects have the same weight on it.

        Scores are set against their variance row by row, which allows for uneven noise.
        """
        model = self.model
        panel = self.panel
        design = self.table[1:]
        influence = np.zeros(design.shape)
        for j in range(len(design)):
            influence[j] = np.einsum("rk,kr->r", model.damping[panel.unit, j], design)
        influence /= self.noise[panel.unit]
        information = model.information.diagonal(axis1=1, axis2=2)
        # Under the hypothesis, a subject's departure in that term belongs to its errors.
        errors = self.residuals + design * (model.own - model.typical).T[:, panel.unit]
        dof = self.residual_dof[:, None] + information * model.variances
        variances = panel.sums((influence * errors) ** 2) * panel.sizes[:, None] / dof.clip(1)
        variances += model.information**2 @ model.variances - information**2 * model.variances
        variances *= model.score_covariance.diagonal(axis1=1, axis2=2) / information.clip(1e-300)
        # Scale each score to what it would be were the term's variance 0, and the noise so larger.
        scale = (dof >= FEWEST_OWN_DOF) / (1 - information * model.variances).clip(1e-12)
        scale *= panel.sums(self.residuals[None] ** 2) / panel.sums(errors**2).clip(1e-300)
        return pvalues_of_scatter(model.scores * scale, variances * scale**2)


def usable_rows(sample: Sample, target: int) -> Bools:
    """Those with the target and its last value, in the subjects in whom it ever changes."""
    recording = sample.recording
    series = recording.series[target]
    steps = np.where(recording.position > 0, series - np.roll(series, 1), np.nan)
    changes = np.bincount(recording.unit, np.abs(steps) > TOLERANCE) > 0
    return ~np.isnan(steps) & changes[recording.unit]


def fit_equation(sample: Sample, target: int, terms: Sequence[Term]) -> Equation:
    """Each curve's linear lag must be among the ``terms``."""
    is_usable = usable_rows(sample, target)
    panel, values = sample.table([term(target, LINEAR, 0), *terms], is_usable)
    design = fill_by_regression(values[1:] - mean_known(values[1:])[:, None])
    table = panel.centre(np.vstack([values[0], design]))
    for place, (series, shape, lag, *_) in enumerate(terms, 1):
        if shape != LINEAR:
            line = table[1 + terms.index(term(series, LINEAR, lag))]
            table[place] -= line * (line @ table[place]) / (line @ line + 1e-300)
    grams = panel.grams(table)
    bias = Bias.of(sample, target, panel)

    # The errors' variances and the weights' depend on each other. Two turns settle both.
    weights = solve(grams[:, 1:, 1:].sum(axis=0), grams[:, 1:, 0].sum(axis=0))
    noise = moderated_variances(panel.sums((table[0] - weights @ table[1:]) ** 2), panel.dof)
    variances = np.zeros(len(terms))
    for _ in range(2):
        gram = grams[:, 1:, 1:] / noise[:, None, None]
        moments = grams[:, 1:, 0] / noise[:, None]
        moments += gram @ bias.corrections(terms, gram, noise)[0] * bias.severity[:, None]
        model = MixedModel(gram, moments, variances).with_reml_variances()
        equation = Equation(sample, target, terms, panel, table, bias, noise, model)
        noise = moderated_variances(panel.sums(equation.residuals**2), equation.residual_dof)
        variances = model.variances
    return equation
