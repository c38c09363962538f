"""What a target's equation says of each link into it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import stdtr, stdtrit

from .._constants import TAIL
from .._regression.evidence import SMALLEST_PVALUE, simes
from .._regression.terms import LINEAR
from .._typing import Floats
from .equation import Equation
from .sample import Sample
from .selection import priors_of, select_equation

_MIXTURE_GAIN = 5.4  # the chi-square that subjects without the link must gain: 1% at a boundary


class Link(NamedTuple):
    """Slopes are sums over the lags, in the data's units."""

    lag: int
    slope: float
    low: float
    high: float
    spread: float
    pvalue: float  # that the typical subject has no link
    varying_pvalue: float  # that all subjects have the same one
    own: Floats  # each subject's slope
    alone: Floats  # its weight on the term that varies most, unshrunk; and the variance of that


class LinksInto(NamedTuple):
    """``residuals`` has a value for each row, in its subject's SDs, and NaN where there is none."""

    links: dict[int, Link]  # by source, the target among them
    residuals: Floats


def fit_links_into(sample: Sample, target: int) -> LinksInto | None:
    """None if too few rows or subjects have the target."""
    if (equation := select_equation(sample, target)) is None:
        return None
    scatter = equation.pvalues_of_scatter()
    panel = equation.panel
    residuals = np.full(len(sample.window), np.nan)
    residuals[panel.rows] = equation.residuals / np.sqrt(equation.noise[panel.unit])
    return LinksInto({s: _link(equation, s, scatter) for s in sample.live}, residuals)


def _link(equation: Equation, source: int, scatter: Floats) -> Link:
    model = equation.model
    terms = equation.terms
    places = [i for i, one in enumerate(terms) if one[0] == source]
    priors = np.array([priors_of(equation.sample, source)[terms[i]] for i in places])
    units = equation.sample.units[equation.target] / equation.sample.units[source]
    total = units * np.array([one[:2] == (source, LINEAR) for one in terms])

    sums = np.vstack([np.eye(len(terms))[places], total])
    values = sums @ model.typical
    errors = np.linalg.norm(equation.deviations @ sums.T, axis=0)
    # A few subjects may agree by luck, so half the model's standard error is a lower bound.
    errors = np.maximum(errors, np.sqrt(np.sum(sums @ model.covariance * sums, axis=1)) / 2)
    dofs = np.array([model.jackknife_dof(each) for each in sums])
    dofs = dofs.clip(max=len(equation.deviations) - 1)
    pvalues = 2 * stdtr(dofs, -np.abs(values) / errors)[:-1]
    margin = errors[-1] * stdtrit(dofs[-1], 1 - TAIL)

    varies_most = places[np.argmin(scatter[places] / priors)]
    information = model.information[:, varies_most, varies_most]
    is_seen = information > 1e-6 * information.max()
    departures = model.scores[is_seen, varies_most] / information[is_seen]
    variances = (1 / information[is_seen] - model.variances[varies_most]).clip(1e-12)
    return Link(
        lag=terms[places[np.argmin(pvalues / priors)]][2],
        slope=values[-1],
        low=values[-1] - margin,
        high=values[-1] + margin,
        spread=float(np.linalg.norm(total * np.sqrt(model.variances))),
        pvalue=float(np.clip(simes(pvalues, priors), SMALLEST_PVALUE, 1)),
        varying_pvalue=float(np.clip(simes(scatter[places], priors), SMALLEST_PVALUE, 1)),
        own=model.own @ total,
        alone=np.array([model.typical[varies_most] + departures, variances]),
    )


def share_with_link(weights: Floats, variances: Floats) -> float:
    """Of the subjects, if the weights of some are 0 and those of the others are normal.

    It is 1 unless that mixture is clearly likelier than one normal distribution.
    """
    size = np.sqrt(np.mean(weights**2))
    weights = weights / size
    variances = variances / size**2

    def density(mean: float, variance: float) -> Floats:
        total = variances + variance
        return np.exp(-((weights - mean) ** 2) / (2 * total)) / np.sqrt(total)

    def deviance(parameters: Floats) -> float:
        share, mean, variance = parameters
        mixed = share * density(mean, variance) + (1 - share) * density(0, 0)
        return float(-2 * np.log(mixed + 1e-300).sum())

    def fit(least_share: float, start: list[float]) -> tuple[float, float]:
        bounds = [(least_share, 1), (None, None), (0, None)]
        found = minimize(deviance, start, bounds=bounds, method="L-BFGS-B")
        return found.fun, found.x[0]

    everyone = fit(1, [1, weights.mean(), weights.var()])[0]
    means = np.quantile(weights, [0.1, 0.5, 0.9])
    least, share = min(fit(0, [0.5, mean, weights.var()]) for mean in means)
    return float(share) if everyone - least > _MIXTURE_GAIN else 1.0
