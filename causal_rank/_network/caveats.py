"""Say where a network may lack links, or have too many."""

import numpy as np

from .._cleaning.series import LEVEL
from .._constants import ROUNDING
from .._data.table import Names, list_columns
from .._links.base import LinkTester, warn_of_little_data
from .._regression.terms import FEWEST_ROWS
from .._structure.aggregation import find_aggregated, spurious_effects
from .._tools.warnings import warn
from .._typing import Bools, Floats
from .pairs import Survey

_PLAINLY = 1e-3  # times the p-value that a lone link needs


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


def warn_of_blind_spots(tester: LinkTester, findings: Survey, tested: Bools, passed: Bools) -> None:
    policy = tester.policy
    names = tester.recording.names
    n_rows = findings.matrix("n_samples_used")
    is_short = tested & (n_rows < FEWEST_ROWS)
    if is_short.any() and (tested & ~is_short).any():
        source, target = np.argwhere(is_short)[0]
        warn(
            f"Too few rows to test {is_short.sum()} of {tested.sum()} pairs, such as "
            f"{names[source]!r} -> {names[target]!r}: {n_rows[source, target]} are usable and a "
            f"test needs {FEWEST_ROWS}. Those pairs read as no link, and the others were tested. "
            "To rule them out instead, list them in forbidden=."
        )
    elif tested.any():
        support = min(found.support for found in findings.by_target.values())
        remedy = "conditioning='select'" if policy.conditioning == "all" else "a smaller m_target"
        warn_of_little_data(n_rows[tested].min(), support, remedy)
    _warn_of_missed_links(tester, findings, passed)


def warn_of_shared_noise(tester: LinkTester, seen: str, doubtful: Bools) -> None:
    """Shared noise lets each series correct the others' past, and does so backwards too."""
    names = tester.recording.names
    recording = tester.recording
    if not doubtful.any() or recording.position.max() < 4:  # such trials have their own warning
        return
    source, target = np.argwhere(doubtful)[0]
    in_step = " If the series act on each other within a step, use contemporaneous=True instead."
    warn(
        f"{seen}, and {doubtful.sum()} of the links, such as {names[source]!r} -> "
        f"{names[target]!r}, do not weaken in reversed time. Shared noise or mixing makes such "
        f"links: time_reversal=True removes them.{in_step * (not tester.policy.contemporaneous)}"
    )


def warn_of_aggregation(tester: LinkTester, findings: Survey, links: Bools, ties: Floats) -> None:
    """Count the links that blur among series with both a link and a tie could explain."""
    links = links & (findings.matrix("forecast_pvalue") <= LEVEL)  # those of blur do foretell
    if not (pairs := (ties != 0) & (links | links.T)).any():
        return
    names = tester.recording.names
    effect = findings.matrix("forecast_effect") * links
    in_step = -np.log((1 - ties**2).clip(ROUNDING)) / 2 * links
    is_faint = effect < spurious_effects(effect + in_step, pairs.max(axis=0))
    # Where each foretells the other, so little of a link is lagged that no share bounds its echo.
    is_mutual = find_aggregated(tester.regression.view().basis, pairs).max(axis=0)
    if (doubtful := links & (is_faint | (spurious_effects(effect, is_mutual) > 0))).any():
        source, target = np.argwhere(doubtful)[0]
        warn(
            "Linked series also move together in the same step (see same_step_), as if blurred by "
            f"slow sampling or noisy sensors. So {doubtful.sum()} of the links, such as "
            f"{names[source]!r} -> {names[target]!r}, may be echoes or shortcuts of stronger ones. "
            "contemporaneous=True allows for that."
        )


def _warn_of_missed_links(tester: LinkTester, findings: Survey, found: Bools) -> None:
    """``found`` marks the links that passed the measure's test."""
    policy = tester.policy
    names = tester.recording.names
    effect = findings.matrix("forecast_effect")
    lag = findings.matrix("forecast_lag")
    missed = (findings.matrix("forecast_pvalue") <= _PLAINLY * policy.strictest) & ~found
    missed &= effect >= policy.min_effect
    if not missed.any():
        return
    source, target = np.unravel_index(np.where(missed, effect, -np.inf).argmax(), effect.shape)
    count = int(missed.sum())
    slow = lag[missed & (lag > tester.reach)]
    scan = f"; or, for the {len(slow)} beyond its lags, give it delay=range({slow.max(initial=0)})"
    warn(
        f"A forecast clearly shows {count} link{'s' * (count > 1)} that this measure misses, such "
        f"as {names[source]!r} -> {names[target]!r}. Use "
        f"NetworkCausalityDetector(ForecastPTEEstimator()){scan * bool(len(slow))}."
    )
