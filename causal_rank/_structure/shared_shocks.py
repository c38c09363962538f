"""The rival of an arrow: a hidden cause, which correlates the shocks of two or more series.

Such a cause gives the target its partner's shock, and nothing of the partner's past. An arrow
gives it the partner's whole value. So only the predictable part of a source can tell them apart.
"""

from typing import NamedTuple

import numpy as np

from .._constants import ROUNDING
from .._regression import terms as t
from .._regression.pool import TERM_PENALTY
from .._regression.selection import Penalties, Selection, select
from .._typing import Floats, Ints
from .equation import Parents, StructuralEquation


class _Shock(NamedTuple):
    """What a partner's past leaves of its present value."""

    weights: Floats  # on the terms of the pool
    past: Ints  # the terms that forecast the partner


def over_shared_shock(equation: StructuralEquation, source: int, parents: Parents) -> float:
    """By how much a parent's value serves better than its shock, as a chi-square.

    Either model may use the shocks of the other parents.
    """
    pool = equation.pool
    order = [source, *sorted(parents - {source})]
    shocks = [_shock(equation, parent) for parent in order]
    mixing = np.vstack([np.eye(len(pool.terms)), *(shock.weights for shock in shocks)])
    gram = mixing @ pool.gram @ mixing.T
    places = len(pool.terms) + np.arange(len(order))

    def best(values: Parents, n_left_out: int) -> Selection:
        penalties = equation.penalties(values)
        of_shocks = np.where(np.arange(len(order)) < n_left_out, np.inf, TERM_PENALTY)
        penalties = penalties._replace(
            term=np.r_[penalties.term, of_shocks],
            owners=np.vstack([penalties.owners, [(parent + 1, 0) for parent in order]]),
        )
        offered = places[n_left_out:]
        starts = (
            np.r_[equation.fit(values).selection.chosen, offered],
            np.r_[offered, equation.start(values - parents.difference([source]))],
        )
        return min((select(gram, penalties, s) for s in starts), key=lambda fit: fit.criterion)

    direct = best(parents, n_left_out=1)
    shared = best(parents - {source}, n_left_out=0)
    gain = _gain_of_joint_fit(gram, shared, places[0], shocks[0].past, pool.dof)
    return shared.criterion - gain - direct.criterion


def _shock(equation: StructuralEquation, partner: int) -> _Shock:
    """Under the target's cleaning, and with only the lags that the partner needs."""
    pool = equation.pool
    order = np.r_[equation.present[partner][0], equation.past[partner]]
    penalty = np.where(pool.terms[order, 0] == t.CLOCK, -np.inf, TERM_PENALTY)
    penalties = Penalties.flat(len(order), TERM_PENALTY, pool.dof)._replace(term=penalty)
    fit = select(pool.gram[np.ix_(order, order)], penalties, np.arange(1, len(order)))
    weights = np.zeros(len(pool.terms))
    weights[order[0]] = 1
    weights[order[fit.chosen]] = -fit.weights
    return _Shock(weights, order[fit.chosen])


def _gain_of_joint_fit(gram: Floats, fit: Selection, shock: int, past: Ints, dof: float) -> float:
    """The chi-square that is gained if both equations estimate the partner's weights.

    That is one step of seemingly unrelated regressions (Zellner 1962). Without it, the error of
    those weights would count against the shock, the more so the closer the two series are.
    """
    loading = fit.weights[fit.chosen == shock].sum()
    across = gram[np.ix_(past, fit.chosen)]
    along = across @ fit.whitener
    among = gram[np.ix_(past, past)]
    score = loading * (gram[past, 0] - across @ fit.weights) / fit.squares
    information = among / max(gram[shock, shock], ROUNDING)
    information += loading**2 * (among - along @ along.T) / fit.squares
    return float(dof * score @ np.linalg.lstsq(information, score, rcond=ROUNDING)[0])
