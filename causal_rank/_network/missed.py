"""Say so when the forecast plainly sees links that the network lacks."""

import numpy as np

from .._data.table import Names, list_columns
from .._typing import Bools
from .._warnings import warn
from .survey import Survey

_PLAINLY = 1e-3  # times the p-value that a lone link needs


def warn_of_missed_links(
    findings: Survey, found: Bools, names: Names, strictest: float, min_effect: float, reach: float
) -> None:
    """``found`` marks the links that passed the measure's test."""
    effect, lag = findings.matrix("forecast_effect"), findings.matrix("forecast_lag")
    missed = (findings.matrix("forecast_pvalue") <= _PLAINLY * strictest) & ~found
    missed &= effect >= min_effect
    if not missed.any():
        return
    source, target = np.unravel_index(np.where(missed, effect, -np.inf).argmax(), effect.shape)
    count, slow = int(missed.sum()), lag[missed & (lag > reach)]
    scan = f"; or, for the {len(slow)} beyond its lags, give it delay=range({slow.max(initial=0)})"
    warn(
        f"A forecast clearly shows {count} link{'s' * (count > 1)} that this measure misses, such "
        f"as {names[source]!r} -> {names[target]!r}. Use "
        f"NetworkCausalityDetector(ForecastPTEEstimator()){scan * bool(len(slow))}."
    )


def warn_of_rivals(findings: Survey, missed: Bools, names: Names, strictest: float) -> None:
    """``missed`` marks the pairs that were tested, and did not pass."""
    hidden = [
        (pvalue, target, sources)
        for target, found in findings.by_target.items()
        for sources, pvalue in found.rivals
        if pvalue <= strictest and missed[sources, target].all()
    ]
    if hidden:
        _, target, sources = min(hidden)
        more = f" So it is with {len(hidden) - 1} more." * (len(hidden) > 1)
        warn(
            f"One of the {list_columns(names, np.array(sources))} drives {names[target]!r}, but "
            f"each can stand in for the other, so none is a link.{more} If one is a total or an "
            "index of others, drop it. Otherwise it takes more rows to tell them apart."
        )
