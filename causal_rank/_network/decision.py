"""From an examiner to a network: survey the pairs, correct, check, and report."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._checks.review import review
from .._cleaning.series import LEVEL
from .._data.recording import Recording
from .._links.base import Examiner, Findings, StoredLink
from .._regression.blur import lent_effects
from .._regression.influence import Influence
from .._regression.leakage import discount
from .._typing import Bools, Floats
from .._warnings import collect_warnings
from .caveats import warn_of_blind_spots, warn_of_blur, warn_of_rivals, warn_of_shared_noise
from .correction import adjust
from .report import edge_table, factor_table
from .reversal import as_strong_backwards, reversal_pvalues
from .same_step import SameStep, find_parents
from .survey import Survey, among, survey

Reexamine = Callable[[Recording, Mapping[int, Findings]], Examiner]


def find_network(
    examiner: Examiner, pairs: Bools, verbose: bool, reexamine: Reexamine | None = None
) -> dict[str, Any]:
    """The detector's fitted attributes, by name. With ``reexamine``, doubtful rows are reviewed."""
    policy, names = examiner.policy, examiner.recording.names
    examined = among(pairs, policy.columns)
    if policy.contemporaneous:
        examiner.in_step = find_parents(examiner)
    findings = survey(examiner, examined, verbose)
    fields = "statistic", "effect", "pvalue", "delay", "n_samples_used", "conditions", "covariates"
    fitted: dict[str, Any] = {f"{field}_": findings.matrix(field) for field in fields}
    pvalue, is_large = fitted["pvalue_"], fitted["effect_"] >= policy.min_effect
    qvalue = adjust(pvalue, pairs, policy.correction)
    passed = qvalue <= policy.alpha
    if examiner.in_step.is_blurred.any():
        _allow_for_blur(pvalue, findings.matrix("forecast_effect"), passed, examiner)
        qvalue = adjust(pvalue, pairs, policy.correction)
    warn_of_blind_spots(examiner, findings, examined, passed)
    if reexamine and policy.conditioning != "none":  # among many refits, some have rivals by chance
        warn_of_rivals(findings, examined & ~passed, names, policy.strictest)

    residuals = {
        t: f.residuals for t, f in findings.by_target.items() if t not in policy.degenerate
    }
    same_step = SameStep(residuals, examiner)
    if policy.time_reversal:
        doubt = reversal_pvalues(examiner, findings, passed, pairs)
        pvalue[doubt > policy.alpha] = doubt[doubt > policy.alpha]
        qvalue = adjust(pvalue, pairs, policy.correction)
    elif passed.any() and (seen := same_step.describe_if_widespread()):
        warn_of_shared_noise(examiner, seen, as_strong_backwards(examiner, passed))
    elif not policy.contemporaneous:
        warn_of_blur(examiner, findings, passed & is_large, same_step.ties(len(names)))
    fitted["qvalue_"] = qvalue
    fitted["adjacency_matrix_"] = links = (qvalue <= policy.alpha) & is_large
    if reexamine:
        _review(examiner, findings, links, pairs & (links | ~passed), pairs, reexamine)

    described, influences = _describe_links(examiner, findings, links)
    arrows, fitted = described["contemporaneous_matrix_"], fitted | described
    examiner.models = {target: found.model for target, found in findings.by_target.items()}
    return fitted | {
        "edges_": edge_table(fitted, pairs, names, influences),
        "same_step_": same_step.table(names, policy.alpha, policy.correction, arrows),
        "factors_": factor_table(examiner.loadings, names),
        "cleaning_": examiner.describe_cleaning(examiner.models),
        "conditioning_": policy.conditioning,
    }


def _allow_for_blur(pvalue: Floats, effect: Floats, passed: Bools, examiner: Examiner) -> None:
    """Test each link against the effect that stronger ones could lend it, in place of none."""
    _, _, is_blurred, echoes = examiner.in_step
    lent = np.where(echoes, effect.T, lent_effects(effect * passed, is_blurred))
    for pair in map(tuple, np.argwhere((pvalue <= examiner.policy.level) & (lent > 0))):
        pvalue[pair] = discount(pvalue[pair], effect[pair], lent[pair])


def _review(
    examiner: Examiner,
    findings: Survey,
    links: Bools,
    still_open: Bools,
    pairs: Bools,
    reexamine: Reexamine,
) -> None:
    """``still_open`` leaves out the pairs that were significant, and dropped on other grounds."""
    policy = examiner.policy

    def retest(recording: Recording) -> Callable[[int], Bools]:
        with collect_warnings():
            other = reexamine(recording, findings.by_target)

        def links_into(target: int) -> Bools:
            with collect_warnings():
                found = other.examine(target, [s for s in policy.columns if pairs[s, target]])
            pvalue = findings.matrix("pvalue")
            pvalue[:, target] = found.pvalue
            qvalue = adjust(pvalue, pairs, policy.correction)[:, target]
            return (qvalue <= policy.alpha) & (found.effect >= policy.min_effect)

        return links_into

    review(examiner.recording, policy.live, links, retest, among(still_open, policy.live))


def _describe_links(
    examiner: Examiner, findings: Survey, links: Bools
) -> tuple[dict[str, Any], list[Influence]]:
    """The attributes that hold the links' models and lags; and what each link does."""
    lags, at_once = np.empty(links.shape, dtype=object), np.zeros_like(links)
    lags.fill(())
    models, influences = {}, []
    for source, target in np.argwhere(links).tolist():
        found = findings.by_target[target]
        link = StoredLink(source, target, found.models[source], found.forecast_lag[source] - 1)
        if examiner.reports_lags or found.delay[source] < 0:
            lags[source, target] = tuple(map(int, examiner.lags_of(link)))
        models[source, target], at_once[source, target] = link.model, 0 in lags[source, target]
        influence = examiner.influence(link)
        # Only a measure on delay vectors sees a link that leaves the target's mean alone.
        moves_mean = examiner.reports_lags or found.forecast_pvalue[source] <= LEVEL
        influences.append(influence if moves_mean else influence._replace(sign=0))
    described = {"_models": models, "contemporaneous_matrix_": at_once}
    return described | ({"lags_": lags} if examiner.reports_lags else {}), influences
