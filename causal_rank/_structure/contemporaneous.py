"""Links inside one step: choose the candidate pairs, and orient those that show a direction."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._cleaning.series import known
from .._constants import CLEAR
from .._regression.basis import Basis
from .._regression.pool import PRIOR_PENALTY, TERM_PENALTY
from .._regression.regression import LaggedModel, Regression
from .._regression.terms import DIP, INNOVATION, SQUARE
from .._typing import Bools, Floats
from .aggregation import find_aggregated, orient_aggregated
from .orientation import orient
from .residuals import ResidualCorrelations

_MOST_PARTNERS = 6  # of one series among the candidate pairs, which bounds the search for arrows


class Structure(NamedTuple):
    """What is known of the contemporaneous links. Matrices are [source, target]."""

    arrows: Bools
    is_correlated: Bools  # the pairs whose residuals clearly are, given the others'
    is_aggregated: Bools  # for each series, whether temporal aggregation mixes it with another
    is_reversed: Bools  # the aggregated pairs whose skew shows that only the other direction exists

    @classmethod
    def none(cls, n_series: int) -> "Structure":
        nothing = np.zeros((n_series, n_series), dtype=bool)
        return cls(nothing, nothing, nothing[0], nothing)

    def parents(self, target: int) -> list[int]:
        """The sources that act in a target's step."""
        return np.flatnonzero(self.arrows[:, target]).tolist()


def find_structure(
    regression: Regression,
    lagged: Mapping[int, LaggedModel],
    correlations: ResidualCorrelations,
    allowed: Bools,
) -> Structure:
    """Orient the pairs whose residuals are related. Only the ``allowed`` arrows may be drawn."""
    basis = regression.view().basis
    models = {target: each.model for target, each in lagged.items()}
    among = np.ix_(list(lagged), list(lagged))
    correlation = _innovation_correlations(basis, list(lagged))
    pairs = np.zeros_like(allowed)
    pairs[among] = _closest(correlation, _are_related(basis, lagged, correlations))

    # Pairs that no selected model has chosen hold still. But a factor would look like aggregation.
    correlated = pairs.copy()
    if not basis.n_factors:
        correlated[among] = _closest(correlation, correlation**2 * basis.settled.sum() > CLEAR**2)
    aggregated = find_aggregated(basis, correlated)
    arrows, one_way = (each & allowed for each in orient_aggregated(basis, aggregated))
    arrows |= aggregated & allowed & ~allowed.T
    is_aggregated = aggregated.max(axis=0)

    found = orient(regression, models, pairs & ~aggregated & (allowed | allowed.T), allowed)
    for arrow in found.drawn:
        arrows[arrow] = True
    is_aggregated[[series for arrow in found.aggregated for series in arrow]] = True
    return Structure(arrows, correlations.clear(len(allowed)) != 0, is_aggregated, one_way.T)


def _are_related(
    basis: Basis, lagged: Mapping[int, LaggedModel], correlations: ResidualCorrelations
) -> Bools:
    """The pairs in which a contemporaneous term, linear or not, would gain more than its penalty.

    Half the penalty is enough between linked series, where it may only take the place of a lag.
    """
    series = list(lagged)
    is_linked = np.array([np.isin(series, list(each.model.sources)) for each in lagged.values()])
    residuals = np.zeros((len(series), len(basis.settled)))
    residuals[:, basis.steps] = known(np.array([each.residuals for each in lagged.values()]))
    by_shape = [basis.scores(residuals, range(s, s + 1), series, range(1)) for s in (SQUARE, DIP)]
    nonlinear = np.square(by_shape).max(axis=0)[:, 0, :, 0] / 2  # halved, as four are tried
    np.fill_diagonal(nonlinear, 0)

    def gains(penalty: float) -> Bools:
        is_linear = correlations.pvalue < chdtrc(1, penalty)
        return is_linear | (nonlinear > penalty) | (penalty < nonlinear.T)

    is_related = gains(TERM_PENALTY + PRIOR_PENALTY * np.log(len(series)) / 2)
    return is_related | (gains(TERM_PENALTY / 2) & (is_linked | is_linked.T))


def _innovation_correlations(basis: Basis, series: list[int]) -> Floats:
    """With a diagonal of 0."""
    innovations = basis.features[INNOVATION, series] * basis.settled
    innovations /= np.linalg.norm(innovations, axis=1, keepdims=True).clip(1)
    correlation = innovations @ innovations.T
    np.fill_diagonal(correlation, 0)
    return correlation


def _closest(correlation: Floats, pairs: Bools) -> Bools:
    """Those symmetric ``pairs`` in which each series is among the other's most correlated."""
    closeness = np.abs(correlation) * pairs
    least = np.sort(closeness, axis=1)[:, -min(_MOST_PARTNERS, len(pairs))]
    return pairs & (closeness >= np.maximum.outer(least, least))
