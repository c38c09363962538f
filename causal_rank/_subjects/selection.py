"""Choose the terms of one target's equation."""

import numpy as np
from scipy.special import chdtrc

from .._cleaning.series import TOLERANCE, known, mean_known
from .._regression import terms as t
from .._regression.terms import FEWEST_ROWS, LINEAR, Term, term
from .equation import FEWEST_OWN_DOF, Equation, fit_equation, usable_rows
from .mixed import pvalues_of_scatter
from .sample import Sample

FEWEST_SUBJECTS = 4  # with fewer, a t-test has too few degrees of freedom to pass a correction

# How a source's level is shared among its terms.
_FIRST_LAG = 0.8
_FURTHER_LAGS = 0.14
_CURVES = 0.06

_ENTRY = 0.05  # a source's term enters if its p-value is below this times its prior
_OWN_ENTRY = 0.5  # the same for the target's own, since one that is left out makes false links
_MOST_ROUNDS = 10
_SHORTLIST = 2  # of a series' terms in a round, by each kind of evidence


def priors_of(sample: Sample, series: int) -> dict[Term, float]:
    """The terms that a series can have, and the share of its test's level that each gets."""
    firsts = [0, 1] if series in sample.exogenous else [1]
    further = range(2, sample.lags.far + 1)
    curves = [(shape, lag) for shape in sample.shapes for lag in range(1, sample.lags.near + 1)]
    priors = {term(series, LINEAR, lag): _FIRST_LAG / len(firsts) for lag in firsts}
    for share, kind in (_FURTHER_LAGS, [(LINEAR, lag) for lag in further]), (_CURVES, curves):
        total = sum(lag**-2 for _, lag in kind)
        priors |= {term(series, shape, lag): share * lag**-2 / total for shape, lag in kind}
    return {one: prior / sum(priors.values()) for one, prior in priors.items()}


def select_equation(sample: Sample, target: int) -> Equation | None:
    """Start from every series' last value, and add what earns a place. None for too few rows."""
    terms = [term(s, LINEAR, 0) for s in sample.exogenous]
    terms += [term(s, LINEAR, 1) for s in sample.live]
    n_free = sample.panel(np.flatnonzero(usable_rows(sample, target))).dof
    if np.sum(n_free > 1 / 2) < FEWEST_SUBJECTS or n_free.sum() < FEWEST_ROWS + len(terms):
        return None
    equation = fit_equation(sample, target, terms)
    for _ in range(_MOST_ROUNDS):
        if not (more := _propose(equation)) or n_free.sum() < 3 * len(terms + more):
            break
        terms = list(dict.fromkeys(terms + more))
        equation = fit_equation(sample, target, terms)
    return equation


def _propose(equation: Equation) -> list[Term]:
    """Each series' best further term, if it clearly acts on average or differs among subjects.

    Rows are the sample here, since a term that a few subjects show clearly must be allowed for.
    """
    sample = equation.sample
    panel = equation.panel
    design = equation.table[1:]
    row_weights = 1 / equation.noise[panel.unit]
    weighted = design * row_weights
    projector = np.linalg.pinv(weighted @ design.T, 1e-12, hermitian=True) @ weighted
    bias = equation.bias
    fitted_bias = bias.by_subject(equation.terms)
    errors = equation.residuals * row_weights
    inflation = (panel.sizes / equation.residual_dof.clip(1))[:, None]
    found = []
    for series in sample.live:
        priors = priors_of(sample, series)
        if not (
            terms := _shortlist(equation, [one for one in priors if one not in equation.terms])
        ):
            continue
        values = sample.values(terms, panel.rows)
        values = panel.centre(known(values - mean_known(values)[:, None]))
        before = np.einsum("jr,jr->j", values, values)
        overlap = projector @ values.T
        values -= overlap.T @ design
        is_new = np.einsum("jr,jr->j", values, values) > TOLERANCE * before
        values *= errors
        # A curve's bias is that of its linear part, which the fitted terms have taken out.
        left = (bias.by_subject(terms) - fitted_bias @ overlap) * [
            one[1] == LINEAR for one in terms
        ]
        scores = panel.sums(values) + left / equation.noise[:, None]
        variances = panel.sums(values**2) * inflation
        on_average = chdtrc(1, scores.sum(axis=0) ** 2 / (variances.sum(axis=0) + 1e-300))
        is_long = equation.residual_dof >= FEWEST_OWN_DOF
        pvalues = np.minimum(on_average, pvalues_of_scatter(scores[is_long], variances[is_long]))
        level = _OWN_ENTRY if series == equation.target else _ENTRY
        passes = is_new & (pvalues < level * np.array([priors[one] for one in terms]))
        if passes.any():
            # P-values underflow, so the statistics choose among the terms that pass.
            strength = np.sum(scores**2 / variances.clip(1e-300), axis=0)
            best = terms[np.where(passes, strength, -1).argmax()]
            found += [term(series, LINEAR, best[2]), best]
    return found


def _shortlist(equation: Equation, terms: list[Term]) -> list[Term]:
    """The terms of one series that go best with the residuals, and its next lags in any case.

    This is quick, since the fitted terms are not taken out. That understates the next lags.
    """
    if len(terms) <= 3 * _SHORTLIST:
        return terms
    sample = equation.sample
    panel = equation.panel
    errors = np.zeros(len(sample.subject))
    errors[panel.rows] = equation.residuals / equation.noise[panel.unit]
    starts = np.flatnonzero(np.diff(sample.subject, prepend=-1))
    series = sample.recording.series[terms[0][0]]
    shaped = {}
    for shape in {one[1] for one in terms}:
        values = t.evaluate(term(0, shape, 0), lambda *_: series)
        shaped[shape] = known(values - mean_known(values))
    on_average, in_each = np.zeros((2, len(terms)))
    for i, (_, shape, lag, *_) in enumerate(terms):
        products = np.roll(shaped[shape], lag)
        products *= errors
        products *= sample.recording.position >= lag
        scores = np.add.reduceat(products, starts)
        variance = products @ products + 1e-300
        on_average[i] = scores.sum() ** 2 / variance
        in_each[i] = scores @ scores / variance
    best = [np.argsort(-each, kind="stable")[:_SHORTLIST] for each in (on_average, in_each)]
    return [terms[i] for i in np.unique([range(_SHORTLIST), *best])]
