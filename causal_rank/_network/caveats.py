"""Say where a network may lack links, or have too many."""

import numpy as np

from .._constants import CLEAR
from .._data.table import list_columns
from .._links.base import warn_of_little_data
from .._regression.terms import FEWEST_ROWS
from .._structure.aggregation import find_aggregated, spurious_effects
from .._structure.asymmetry import Crossing, innovation_correlations
from .._structure.residuals import in_nats
from .._tools.warnings import warn
from .decision import Network
from .reversal import as_strong_backwards

_CLEAR_SHARE = 1e-3  # of the p-value that a lone link needs: below it, the forecast is sure
_FORECAST_LEVEL = 0.01  # at which a link counts as improving the forecast
_STRONG_EFFECT = 0.05  # nats, or a tenth of the variance of the forecast errors
_TOGETHER = 0.2  # the correlation of two series' innovations, from which they move together


def warn_of_caveats(network: Network) -> None:
    """Give the warnings that apply to any fit, also to that of a window or a resample."""
    policy = network.tester.policy
    _warn_of_few_rows(network)
    _warn_of_missed_links(network)
    _warn_of_ruled_out_leads(network)
    if policy.time_reversal or not network.links.any():
        return
    if seen := network.lagged_correlations.describe_if_widespread():
        _warn_of_shared_noise(network, seen)
    elif not policy.contemporaneous:
        _warn_of_aggregation(network)


def warn_of_rivals(network: Network) -> None:
    """Warn where a strong link is lost among interchangeable series. `explain` lists the weak."""
    policy = network.tester.policy
    names = network.tester.recording.names
    missed = network.tests.tested & ~network.first.is_significant
    lost = [
        (effect, target, sources)
        for target, found in network.tests.by_target.items()
        for sources, pvalue, effect in found.rivals
        if pvalue <= policy.strictest and effect >= _STRONG_EFFECT and missed[sources, target].all()
    ]
    if lost and policy.conditioning != "none":
        _, target, sources = max(lost)
        more = f" So it is with {len(lost) - 1} more: see explain()." * (len(lost) > 1)
        warn(
            f"One of the {list_columns(names, np.array(sources))} drives {names[target]!r}, but "
            f"each can stand in for the other, so none is a link.{more} If one is a total or an "
            "index of others, drop it. Otherwise it takes more rows to tell them apart."
        )


def _warn_of_few_rows(network: Network) -> None:
    names = network.tester.recording.names
    tests = network.tests
    tested = tests.tested
    n_rows = tests.matrix("n_samples_used")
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
        support = min(found.support for found in tests.by_target.values())
        takes_all = network.tester.policy.conditioning == "all"
        remedy = "conditioning='select'" if takes_all else "a smaller m_target"
        warn_of_little_data(n_rows[tested].min(), support, remedy)


def _warn_of_missed_links(network: Network) -> None:
    """Name the links that the forecast shows, and that fail the measure's test."""
    tester = network.tester
    policy = tester.policy
    names = tester.recording.names
    effect = network.tests.matrix("forecast_effect")
    lag = network.tests.matrix("forecast_lag")
    missed = network.tests.matrix("forecast_pvalue") <= _CLEAR_SHARE * policy.strictest
    missed &= ~network.first.is_significant & (effect >= policy.min_effect)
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


def _warn_of_ruled_out_leads(network: Network) -> None:
    """Name a source with no link that moves with its target, and follows it."""
    tester = network.tester
    names = tester.recording.names
    tested = network.tests.tested
    pairs = tested & ~tested.T & ~network.links
    pairs[list(tester.policy.exogenous)] = False
    if not pairs.any():
        return
    basis = tester.regression.view().basis
    pairs &= np.abs(innovation_correlations(basis, list(range(len(names))))) > _TOGETHER
    crossings = {(s, t): Crossing.of(basis, t, s) for s, t in np.argwhere(pairs).tolist()}
    if leads := [(each.ahead, pair) for pair, each in crossings.items() if each.lead > CLEAR]:
        ahead, pair = max(leads)
        source, target = (repr(names[end]) for end in pair)
        warn(
            f"{source} -> {target} is no link, but the direction that was ruled out is far "
            f"stronger: the two move together, and {target} leads (a correlation of {ahead:.2f} "
            f"with the next step). If nothing here can drive {source}, its time stamps may be "
            "late. Listed in exogenous, it may act ahead of its date."
        )


def _warn_of_shared_noise(network: Network, seen: str) -> None:
    """Shared noise lets each series correct the others' past, and does so backwards too."""
    tester = network.tester
    names = tester.recording.names
    is_symmetric = as_strong_backwards(tester, network.first.is_significant)
    # An arrow is in doubt if such a link answers it, unless temporal aggregation explains both.
    arrows = tester.structure.arrows
    aggregated = find_aggregated(tester.regression.view().basis, arrows | arrows.T)
    doubtful = network.links & (is_symmetric | (arrows & is_symmetric.T & ~aggregated))
    # Very short trials have a warning of their own.
    if not doubtful.any() or tester.recording.position.max() < 4:
        return
    source, target = np.argwhere(doubtful)[0]
    in_step = " If the series act on each other within a step, use contemporaneous=True instead."
    warn(
        f"{seen}, and {doubtful.sum()} of the links, such as {names[source]!r} -> "
        f"{names[target]!r}, do not weaken in reversed time. Shared noise or mixing makes such "
        "links: time_reversal=True removes most. A shared reference, as of electrodes, is better "
        "added as a column, and listed in exogenous."
        f"{in_step * (not tester.policy.contemporaneous)}"
    )


def _warn_of_aggregation(network: Network) -> None:
    """Count the links that temporal aggregation of linked, correlated series could explain."""
    tester = network.tester
    names = tester.recording.names
    correlation = network.residual_correlations.clear(len(names))
    # A link that aggregation makes does improve the forecast.
    links = network.links & (network.tests.matrix("forecast_pvalue") <= _FORECAST_LEVEL)
    pairs = (correlation != 0) & (links | links.T)
    if not pairs.any():
        return
    effect = network.tests.matrix("forecast_effect") * links
    contemporaneous = in_nats(correlation) * links
    is_paired = pairs.max(axis=0)
    is_faint = effect < spurious_effects(effect + contemporaneous, is_paired, is_paired).effect
    # Where each series predicts the other, so little of a link is lagged that no share of it bounds
    # the spurious reverse link.
    is_mutual = find_aggregated(tester.regression.view().basis, pairs).max(axis=0)
    doubtful = links & (is_faint | (spurious_effects(effect, is_mutual, is_mutual).effect > 0))
    if doubtful.any():
        source, target = np.argwhere(doubtful)[0]
        warn(
            "Linked series also move together in the same step (see same_step_), as slow sampling "
            f"or noisy sensors make them do. So {doubtful.sum()} of the links, such as "
            f"{names[source]!r} -> {names[target]!r}, may be spurious reverses or shortcuts of "
            "stronger ones. contemporaneous=True allows for that."
        )
