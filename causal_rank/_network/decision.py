"""From an examiner to a network: survey the pairs, correct, check, and report."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks.review import review
from .._cleaning.series import LEVEL
from .._data.recording import Recording
from .._links.base import Examiner, Findings, StoredLink, warn_of_little_data
from .._regression.blur import lent_effects
from .._regression.influence import Influence
from .._regression.leakage import discount
from .._regression.terms import FEWEST_ROWS
from .._typing import Bools, Floats
from .._warnings import collect_warnings, warn
from .correction import adjust
from .missed import warn_of_missed_links, warn_of_rivals
from .report import edge_table, factor_table
from .reversal import as_strong_backwards, reversal_pvalues
from .same_step import SameStep, find_parents
from .survey import Survey, survey

_MATRICES = "statistic", "effect", "pvalue", "delay", "n_samples_used", "conditions", "covariates"

Reexamine = Callable[[Recording, Mapping[int, Findings]], Examiner]


class Criteria(NamedTuple):
    """What makes a link, besides the policy's alpha."""

    correction: str | None
    min_effect: float
    time_reversal: bool


def find_network(
    examiner: Examiner,
    pairs: Bools,
    criteria: Criteria,
    verbose: bool,
    reexamine: Reexamine | None = None,
) -> dict[str, Any]:
    """The detector's fitted attributes, by name. With ``reexamine``, doubtful rows are reviewed."""
    policy, names = examiner.policy, examiner.recording.names
    takes_part = np.isin(np.arange(len(names)), policy.columns)
    examined = pairs & np.outer(takes_part, takes_part)
    if policy.contemporaneous:
        examiner.in_step = find_parents(examiner)
    findings = survey(examiner, examined, verbose)
    fitted: dict[str, Any] = {f"{field}_": findings.matrix(field) for field in _MATRICES}
    pvalue, is_large = fitted["pvalue_"], fitted["effect_"] >= criteria.min_effect
    qvalue = adjust(pvalue, pairs, criteria.correction)
    passed = qvalue <= policy.alpha
    if examiner.in_step.is_blurred.any():
        _allow_for_blur(pvalue, findings.matrix("forecast_effect"), passed, examiner)
        qvalue = adjust(pvalue, pairs, criteria.correction)
    _warn_of_blind_spots(examiner, findings, examined, passed, criteria)
    if reexamine and policy.conditioning != "none":  # among many refits, some have rivals by chance
        warn_of_rivals(findings, examined & ~passed, names, policy.strictest)

    residuals = {
        t: f.residuals for t, f in findings.by_target.items() if t not in policy.degenerate
    }
    same_step = SameStep(residuals, examiner)
    if criteria.time_reversal:
        doubt = reversal_pvalues(examiner, findings, passed, pairs)
        pvalue[doubt > policy.alpha] = doubt[doubt > policy.alpha]
        qvalue = adjust(pvalue, pairs, criteria.correction)
    elif passed.any() and (seen := same_step.describe_if_widespread()):
        _warn_of_shared_noise(examiner, seen, as_strong_backwards(examiner, passed))
    fitted["qvalue_"] = qvalue
    fitted["adjacency_matrix_"] = links = (qvalue <= policy.alpha) & is_large
    if reexamine:
        _review(examiner, findings, links, pairs & (links | ~passed), pairs, criteria, reexamine)

    described, influences = _describe_links(examiner, findings, links)
    arrows, fitted = described["contemporaneous_matrix_"], fitted | described
    examiner.models = {target: found.model for target, found in findings.by_target.items()}
    return fitted | {
        "edges_": edge_table(fitted, pairs, names, influences),
        "same_step_": same_step.table(names, policy.alpha, criteria.correction, arrows),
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
    criteria: Criteria,
    reexamine: Reexamine,
) -> None:
    """``still_open`` leaves out the pairs that were significant, and dropped on other grounds."""
    policy = examiner.policy
    live = [column for column in policy.columns if column not in policy.degenerate]

    def retest(recording: Recording) -> Callable[[int], Bools]:
        with collect_warnings():
            other = reexamine(recording, findings.by_target)

        def links_into(target: int) -> Bools:
            with collect_warnings():
                found = other.examine(target, [s for s in policy.columns if pairs[s, target]])
            pvalue = findings.matrix("pvalue")
            pvalue[:, target] = found.pvalue
            qvalue = adjust(pvalue, pairs, criteria.correction)[:, target]
            return (qvalue <= policy.alpha) & (found.effect >= criteria.min_effect)

        return links_into

    tested = still_open & np.outer(*[np.isin(range(len(links)), live)] * 2)
    review(examiner.recording, live, links, retest, tested)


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


def _warn_of_blind_spots(
    examiner: Examiner, findings: Survey, examined: Bools, passed: Bools, criteria: Criteria
) -> None:
    policy, names = examiner.policy, examiner.recording.names
    n_rows = findings.matrix("n_samples_used")
    is_short = examined & (n_rows < FEWEST_ROWS)
    if is_short.any() and (examined & ~is_short).any():
        source, target = np.argwhere(is_short)[0]
        warn(
            f"Too few rows to test {is_short.sum()} of {examined.sum()} pairs, such as "
            f"{names[source]!r} -> {names[target]!r}: {n_rows[source, target]} are usable and a "
            f"test needs {FEWEST_ROWS}. Those pairs read as no link, and the others were tested. "
            "To rule them out instead, list them in forbidden=."
        )
    elif examined.any():
        support = min(found.support for found in findings.by_target.values())
        remedy = "conditioning='select'" if policy.conditioning == "all" else "a smaller m_target"
        warn_of_little_data(n_rows[examined].min(), support, remedy)
    warn_of_missed_links(
        findings, passed, names, policy.strictest, criteria.min_effect, examiner.reach
    )


def _warn_of_shared_noise(examiner: Examiner, seen: str, doubtful: Bools) -> None:
    """Shared noise lets each series correct the others' past, and does so backwards too."""
    names, recording = examiner.recording.names, examiner.recording
    if not doubtful.any() or recording.position.max() < 4:  # such trials have their own warning
        return
    source, target = np.argwhere(doubtful)[0]
    in_step = " If the series act on each other within a step, use contemporaneous=True instead."
    warn(
        f"{seen}, and {doubtful.sum()} of the links, such as {names[source]!r} -> "
        f"{names[target]!r}, do not weaken in reversed time. Shared noise or mixing makes such "
        f"links: time_reversal=True removes them.{in_step * (not examiner.policy.contemporaneous)}"
    )
