"""From an examiner to a network: survey the pairs, correct, check, and report."""

from typing import Any, NamedTuple

import numpy as np

from .._blas import single_threaded_blas
from .._links.base import Examiner, StoredLink, warn_of_little_data
from .._typing import Bools
from .correction import adjust
from .missed import warn_of_missed_links
from .report import edge_table, factor_table
from .reversal import reversal_pvalues
from .same_step import SameStep
from .survey import Survey, survey

_MATRICES = "statistic", "effect", "pvalue", "delay", "n_samples_used", "conditions", "covariates"


class Criteria(NamedTuple):
    """What makes a link, besides the policy's alpha."""

    correction: str | None
    min_effect: float
    time_reversal: bool


def find_network(
    examiner: Examiner, pairs: Bools, criteria: Criteria, n_jobs: int | None, verbose: bool
) -> dict[str, Any]:
    """The detector's fitted attributes, by name."""
    policy, names = examiner.policy, examiner.recording.names
    takes_part = np.isin(np.arange(len(names)), policy.columns)
    examined = pairs & np.outer(takes_part, takes_part)
    findings = survey(examiner, examined, n_jobs, verbose)
    fitted: dict[str, Any] = {f"{field}_": findings.matrix(field) for field in _MATRICES}
    pvalue, is_large = fitted["pvalue_"], fitted["effect_"] >= criteria.min_effect
    passed = adjust(pvalue, pairs, criteria.correction) <= policy.alpha
    _warn_of_blind_spots(examiner, findings, fitted["n_samples_used_"][examined], passed, criteria)

    if criteria.time_reversal:
        is_forecast = findings.matrix("forecast_pvalue") <= policy.level
        doubt = reversal_pvalues(examiner, passed, is_forecast, fitted["n_samples_used_"], n_jobs)
        pvalue[doubt > policy.alpha] = doubt[doubt > policy.alpha]
    fitted["qvalue_"] = adjust(pvalue, pairs, criteria.correction)
    fitted["adjacency_matrix_"] = links = (fitted["qvalue_"] <= policy.alpha) & is_large

    residuals = {
        t: f.residuals for t, f in findings.by_target.items() if t not in policy.degenerate
    }
    same_step = SameStep(residuals, examiner.kept_share)
    if not criteria.time_reversal:
        same_step.warn_if_widespread()
    fitted["same_step_"] = same_step.table(names, policy.alpha, criteria.correction)

    fitted |= _describe_links(examiner, findings, links)
    fitted["edges_"] = edge_table(fitted, pairs, names, fitted.pop("sign"), fitted.pop("slope"))
    models = {target: found.model for target, found in findings.by_target.items()}
    fitted["cleaning_"] = examiner.describe_cleaning(models)
    fitted["factors_"] = factor_table(examiner.loadings, names)
    return fitted | {"conditioning_": policy.conditioning}


def _describe_links(examiner: Examiner, findings: Survey, links: Bools) -> dict[str, Any]:
    """The lags, signs, slopes and models of the links found."""
    lags, at_once = np.empty(links.shape, dtype=object), np.zeros_like(links)
    lags.fill(())
    models, signs, slopes = {}, [], []
    with single_threaded_blas():
        for source, target in np.argwhere(links).tolist():
            found = findings.by_target[target]
            link = StoredLink(source, target, found.models[source], found.forecast_lag[source] - 1)
            if examiner.reports_lags or found.delay[source] < 0:
                lags[source, target] = tuple(map(int, examiner.lags_of(link)))
            sign, slope = examiner.sign_and_slope(link)
            models[source, target], at_once[source, target] = link.model, 0 in lags[source, target]
            signs.append(sign)
            slopes.append(slope)
    described = {
        "_models": models,
        "contemporaneous_matrix_": at_once,
        "sign": signs,
        "slope": slopes,
    }
    return described | ({"lags_": lags} if examiner.reports_lags else {})


def _warn_of_blind_spots(
    examiner: Examiner, findings: Survey, n_rows: np.ndarray, passed: Bools, criteria: Criteria
) -> None:
    policy, names = examiner.policy, examiner.recording.names
    if len(n_rows):
        support = min(found.support for found in findings.by_target.values())
        remedy = "conditioning='select'" if policy.conditioning == "all" else "a smaller m_target"
        warn_of_little_data(n_rows.min(), support, remedy)
    warn_of_missed_links(
        findings, passed, names, policy.strictest, criteria.min_effect, examiner.reach
    )
