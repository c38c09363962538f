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
from .._regression.terms import DIP, SQUARE
from .._typing import Bools, Floats
from .aggregation import find_aggregated, orient_aggregated
from .asymmetry import Crossing, innovation_correlations
from .orientation import orient
from .residuals import ResidualCorrelations

_MOST_PARTNERS = 6  # that a series may name, which bounds the search for arrows


class Structure(NamedTuple):
    """What is known of the contemporaneous links. Matrices are [source, target]."""

    arrows: Bools
    is_correlated: Bools  # the pairs whose residuals clearly are, given the others'
    is_aggregated: Bools  # for each series, whether a link of its own spreads over two steps
    is_mixed: Bools  # those of them in which much of that link falls inside the step
    is_reversed: Bools  # the aggregated pairs whose skew clearly speaks for the other direction

    @classmethod
    def none(cls, n_series: int) -> "Structure":
        nothing = np.zeros((n_series, n_series), dtype=bool)
        return cls(nothing, nothing, nothing[0], nothing[0], nothing)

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
    correlation = innovation_correlations(basis, list(lagged))
    pairs = np.zeros_like(allowed)
    related = _are_related(basis, lagged, correlations)
    # A hub has more partners than it can name, but it is the closest partner of each.
    nearest = _closest(correlation, related, 1)
    pairs[among] = _mutually_close(correlation, related) | nearest | nearest.T

    # Pairs that no selected model has chosen hold still. But a factor would look like aggregation.
    correlated = pairs.copy()
    if not basis.n_factors:
        is_clear = correlation**2 * basis.settled.sum() > CLEAR**2
        correlated[among] = _mutually_close(correlation, is_clear)
    aggregated = find_aggregated(basis, correlated)
    arrows, one_way = (each & allowed for each in orient_aggregated(basis, aggregated))
    arrows |= aggregated & allowed & ~allowed.T

    found = orient(regression, models, pairs & ~aggregated & (allowed | allowed.T), allowed)
    for arrow in found.drawn:
        arrows[arrow] = True
    is_aggregated = aggregated.max(axis=0)
    is_mixed = is_aggregated.copy()
    for arrow in found.aggregated:
        is_aggregated[list(arrow)] = True
        # A link that acts mostly in later steps spills over because it is slow.
        is_mixed[list(arrow)] |= Crossing.of(basis, *arrow).is_centred
    is_correlated = correlations.clear(len(allowed)) != 0
    return Structure(arrows, is_correlated, is_aggregated, is_mixed, one_way.T)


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


def _closest(correlation: Floats, pairs: Bools, count: int) -> Bools:
    """In each series' row, so many of its most correlated partners among ``pairs``."""
    closeness = np.abs(correlation) * pairs
    return pairs & (closeness >= np.sort(closeness, axis=1)[:, [-min(count, len(pairs))]])


def _mutually_close(correlation: Floats, pairs: Bools) -> Bools:
    """Those symmetric ``pairs`` in which each series is among the other's most correlated."""
    named = _closest(correlation, pairs, _MOST_PARTNERS)
    return named & named.T
