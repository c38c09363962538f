"""Let a trend compete with the sources, as a random effect in the target's own regression."""

import numpy as np
from scipy.fft import dct

from .._cleaning.trend import SLOPES
from .search import Search
from .selection import select


def trend_gain(found: Search, cutoff: float) -> float:
    """What the marginal likelihood gains, as a chi-square, if the residuals may drift.

    Drift adds a power law to their spectrum, so cosines make the regression a weighted one. Terms
    that only stood in for the drift then drop out, and their price is refunded.
    """
    pool, kept = found.pool, np.concatenate([[0], found.best.chosen])
    blocks = pool.basis.blocks(pool.terms[kept], pool.rows)
    values = np.hstack([values[:, pool.rows[part]] for part, values in blocks])
    coefficients = dct(values, norm="ortho")[:, 1:]
    frequency = np.arange(1, pool.n_rows) / (2 * pool.n_rows)
    prices = found.prices._replace(term=found.prices.term[kept], owners=found.prices.owners[kept])

    def criterion(variances: np.ndarray) -> float:
        gram = (coefficients / variances) @ coefficients.T
        return select(gram, prices, np.arange(1, len(kept))).criterion + np.log(variances).sum()

    knees = cutoff * 2.0 ** np.arange(-3, 3)
    drifting = min(criterion(1 + (knee / frequency) ** slope) for knee in knees for slope in SLOPES)
    return float(criterion(np.ones(len(frequency))) - drifting)
