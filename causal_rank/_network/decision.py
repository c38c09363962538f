"""From an examiner to a network: survey the pairs, correct, check, and report."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._checks.review import review
from .._cleaning.series import LEVEL
from .._data.recording import Recording
from .._effects.influence import Influence
from .._links.base import LinkTester, StoredLink, TargetTests
from .._regression.leakage import discount
from .._structure.aggregation import spurious_effects
from .._structure.same_step import SameStep, find_parents
from .._tools.warnings import collect_warnings
from .._typing import Bools, Floats
from .caveats import warn_of_aggregation, warn_of_blind_spots, warn_of_rivals, warn_of_shared_noise
from .correction import adjust
from .pairs import Survey, among, survey
from .report import edge_table, factor_table
from .reversal import as_strong_backwards, reversal_pvalues

Reexamine = Callable[[Recording, Mapping[int, TargetTests]], LinkTester]


def find_network(
    tester: LinkTester, pairs: Bools, verbose: bool, tester_for: Reexamine | None = None
) -> dict[str, Any]:
    """The detector's fitted attributes, by name. ``tester_for`` checks doubtful rows."""
    policy = tester.policy
    names = tester.recording.names
    tested = among(pairs, policy.columns)
    if policy.contemporaneous:
        tester.in_step = find_parents(tester)
    findings = survey(tester, tested, verbose)
    fields = "statistic", "effect", "pvalue", "delay", "n_samples_used", "conditions", "covariates"
    fitted: dict[str, Any] = {f"{field}_": findings.matrix(field) for field in fields}
    pvalue = fitted["pvalue_"]
    is_large = fitted["effect_"] >= policy.min_effect
    qvalue = adjust(pvalue, pairs, policy.correction)
    passed = qvalue <= policy.alpha
    if tester.in_step.is_aggregated.any():
        _allow_for_blur(pvalue, findings.matrix("forecast_effect"), passed, tester)
        qvalue = adjust(pvalue, pairs, policy.correction)
    warn_of_blind_spots(tester, findings, tested, passed)
    if (
        tester_for and policy.conditioning != "none"
    ):  # among many refits, some have rivals by chance
        warn_of_rivals(findings, tested & ~passed, names, policy.strictest)

    residuals = {
        t: f.residuals for t, f in findings.by_target.items() if t not in policy.degenerate
    }
    same_step = SameStep(residuals, tester)
    if policy.time_reversal:
        check = reversal_pvalues(tester, findings, passed, pairs)
        pvalue[check > policy.alpha] = check[check > policy.alpha]
        qvalue = adjust(pvalue, pairs, policy.correction)
    elif passed.any() and (seen := same_step.describe_if_widespread()):
        warn_of_shared_noise(tester, seen, as_strong_backwards(tester, passed))
    elif not policy.contemporaneous:
        warn_of_aggregation(tester, findings, passed & is_large, same_step.ties(len(names)))
    fitted["qvalue_"] = qvalue
    fitted["adjacency_matrix_"] = links = (qvalue <= policy.alpha) & is_large
    if tester_for:
        _review(tester, findings, links, pairs & (links | ~passed), pairs, tester_for)

    described, influences = _describe_links(tester, findings, links)
    arrows = described["contemporaneous_matrix_"]
    fitted = fitted | described
    tester.models = {target: found.model for target, found in findings.by_target.items()}
    return fitted | {
        "edges_": edge_table(fitted, pairs, names, influences),
        "same_step_": same_step.table(names, policy.alpha, policy.correction, arrows),
        "factors_": factor_table(tester.loadings, names),
        "cleaning_": tester.describe_cleaning(tester.models),
        "conditioning_": policy.conditioning,
    }


def _allow_for_blur(pvalue: Floats, effect: Floats, passed: Bools, tester: LinkTester) -> None:
    """Test each link against the effect that stronger ones could lend it, in place of none."""
    _, _, is_aggregated, echoes = tester.in_step
    spurious = np.where(echoes, effect.T, spurious_effects(effect * passed, is_aggregated))
    for pair in map(tuple, np.argwhere((pvalue <= tester.policy.level) & (spurious > 0))):
        pvalue[pair] = discount(pvalue[pair], effect[pair], spurious[pair])


def _review(
    tester: LinkTester,
    findings: Survey,
    links: Bools,
    still_open: Bools,
    pairs: Bools,
    tester_for: Reexamine,
) -> None:
    """``still_open`` leaves out the pairs that were significant, and dropped on other grounds."""
    policy = tester.policy

    def retest(recording: Recording) -> Callable[[int], Bools]:
        with collect_warnings():
            other = tester_for(recording, findings.by_target)

        def links_into(target: int) -> Bools:
            with collect_warnings():
                found = other.test_into(target, [s for s in policy.columns if pairs[s, target]])
            pvalue = findings.matrix("pvalue")
            pvalue[:, target] = found.pvalue
            qvalue = adjust(pvalue, pairs, policy.correction)[:, target]
            return (qvalue <= policy.alpha) & (found.effect >= policy.min_effect)

        return links_into

    review(tester.recording, policy.live, links, retest, among(still_open, policy.live))


def _describe_links(
    tester: LinkTester, findings: Survey, links: Bools
) -> tuple[dict[str, Any], list[Influence]]:
    """The attributes that hold the links' models and lags; and what each link does."""
    lags = np.empty(links.shape, dtype=object)
    at_once = np.zeros_like(links)
    lags.fill(())
    models = {}
    influences = []
    for source, target in np.argwhere(links).tolist():
        found = findings.by_target[target]
        link = StoredLink(source, target, found.models[source], found.forecast_lag[source] - 1)
        if tester.reports_lags or found.delay[source] < 0:
            lags[source, target] = tuple(map(int, tester.lags_of(link)))
        models[source, target] = link.model
        at_once[source, target] = 0 in lags[source, target]
        influence = tester.influence(link)
        # Only a measure on delay vectors sees a link that leaves the target's mean alone.
        moves_mean = tester.reports_lags or found.forecast_pvalue[source] <= LEVEL
        influences.append(influence if moves_mean else influence._replace(sign=0))
    described = {"_models": models, "contemporaneous_matrix_": at_once}
    return described | ({"lags_": lags} if tester.reports_lags else {}), influences
