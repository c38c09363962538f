"""The estimator that compares a network between conditions."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from .._data.fitted import store_fit
from .._data.frames import as_frame
from .._data.nodes import number_levels, read_levels
from .._data.recording import Recording
from .._data.table import Names, list_columns, read_table
from .._links.base import LinkTester
from .._network.base import Displayed
from .._network.caveats import warn_of_caveats
from .._network.correction import adjust_in_favour
from .._network.decision import find_network
from .._network.detector import NetworkCausalityDetector
from .._network.on_detector import OnDetector
from .._network.pairs import among
from .._network.parts import Refitter
from .._network.report import labels, positions, table_html
from .._network.same_step import correlate_residuals, orient_contemporaneous, select_lagged_models
from .._time.trials import read_trials, read_units
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.parallel import run_tasks
from .._tools.parameters import check_number, draw_seed
from .._tools.warnings import warn
from .._typing import Bools, Ints, Seed
from .caveats import warn_of_bounds, warn_of_opposite_signs
from .conditions import Conditions, choose_units, clean_apart, read_labels
from .links import POOLED_SHARE, Comparison, Groundwork, compare_into
from .nodes import join_members, warn_of_absent_levels
from .waves import compare_waves_into, has_few_waves, prepare_waves


@fill_doc
class NetworkComparison(OnDetector, Displayed):
    """Test which links differ between conditions, periods or groups of subjects.

    A link differs if its weights do, in the data's units, at any lag and in any nonlinear term. Its
    effect in nats is no guide, since that also follows the noise and the power of the series. Each
    condition keeps its own levels, trends, cycles and evoked responses. No logs are taken.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        Finds the links in all rows together, and gives its roles, factors, links inside a step
        and correction. Whatever its measure, the weights are those of a forecast. None means
        ``NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))``.
    alpha : float, default=0.05
        The accepted share of false differences among those found.
    n_jobs : int or None, default=None
        The number of threads, or of workers under ``joblib.parallel_config``. None falls back on
        that of ``detector``. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the surrogates of a detector that has no seed of its own.

    Attributes
    ----------
    differences_ : DataFrame
        The links that differ, surest first: ``source``, ``target``, ``pvalue`` and ``qvalue``.
    edges_ : DataFrame
        A row for each condition of each link that differs, and then of each other link:
        ``source``, ``target``, ``condition``, the ``effect`` in nats, and the ``slope`` with
        ``low`` and ``high``, which bound its 90% interval. A link with a node of several columns
        has no slope, and the largest effect on any of its target's columns.
    pvalue_ : float
        Of the hypothesis that no link differs.
    {names}

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import NetworkComparison
    >>> X = np.random.default_rng(0).normal(size=(2000, 2))
    >>> y = np.repeat(["before", "after"], 1000)
    >>> X[1:, 1] += np.where(y[1:] == "before", 0.5, -0.5) * X[:-1, 0]
    >>> NetworkComparison().fit(X, y).edges_.round(1)
       source  target condition  effect  slope  low  high
    0       0       1    before     0.1    0.5  0.5   0.6
    1       0       1     after     0.1   -0.5 -0.6  -0.5
    """

    __metadata_request__fit: ClassVar = {"groups": True, "subjects": True}

    differences_: pd.DataFrame
    edges_: pd.DataFrame
    pvalue_: float

    def __init__(
        self,
        detector: NetworkCausalityDetector | None = None,
        *,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.detector = detector
        self.alpha = alpha
        self.n_jobs = n_jobs
        self.random_state = random_state

    @single_threaded_blas()
    def fit(self, X: Any, y: Any, groups: Any = None, subjects: Any = None) -> Self:
        """Compare the links among the columns of ``X`` between the conditions in ``y``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, with the oldest row first.
        y : array-like of shape (n_times,)
            Each row's condition, of 200 at most. Lags may cross a change of condition, unless
            units have fewer than 20 rows of a condition.
        groups : array-like of shape (n_times,) or (n_times, 2), default=None
            A label for each row. Each run of equal labels is one trial, and no lag leaves it.
            Trials are the independent units, if each condition has three or more. Two columns
            label the subject, which has one level in a condition, and its stretch.
        subjects : array-like of shape (n_times,), default=None
            Each row's subject, if those are the independent units. One that is seen under several
            conditions is paired. A new subject begins a new trial.

        Returns
        -------
        self
            The fitted comparison.
        """
        check_number("alpha", self.alpha, 0, 1, strict=True)
        n_rows = read_table(number_levels(X := as_frame(X), read_levels(X)))[0].shape[1]
        code, distinct = read_labels(y, "y", X, n_rows)
        trial = read_trials(groups, n_rows)
        subject = unit = read_units(groups, n_rows)
        unit = trial if unit is None else unit
        if subjects is not None:
            subject = read_labels(subjects, "subjects", X, n_rows)[0]
            trial, unit = (each + read_trials(subject, n_rows) for each in (trial, unit))
        if is_short := has_few_waves(code, unit):  # then a lag in another condition counts too much
            subject = unit if subject is None else subject
            trial = trial + read_trials(code, n_rows)
        groups = np.column_stack([unit, trial])
        seed = None if self.random_state is None else draw_seed(self.random_state)
        refuser = "A comparison of units with so few rows" if is_short else None
        refitter = Refitter(self._new_detector(), X, groups, fallback=seed, refuser=refuser)
        recording = refitter.recording
        n_jobs = refitter.workers(self.n_jobs)
        conditions = choose_units(code, distinct, subject, recording, refitter.lags)
        warn_of_absent_levels(recording, conditions)

        groundwork = _prepare(refitter, conditions, n_jobs)
        holds_gil = len(recording.trial) < LinkTester.rows_for_threads
        is_target = groundwork.pairs[:, recording.owner].sum(axis=0) > 0
        targets = [series for series in groundwork.pooled.setting.columns if is_target[series]]
        if is_short:
            results = run_tasks(compare_waves_into, prepare_waves(groundwork), targets, n_jobs)
        else:
            results = run_tasks(compare_into, groundwork, targets, n_jobs, holds_gil=holds_gil)
        found = dict(zip(targets, results, strict=True))
        if skipped := sorted({recording.owner[each] for each in targets if found[each] is None}):
            warn(
                f"The links into {list_columns(recording.names, skipped)} were not compared: in "
                "some condition, too few rows have all that their forecast needs. Give more rows, "
                "or drop the series that are mostly missing there."
            )
        compared = join_members(recording, found)
        correction = refitter.detector.correction
        fitted = _report(groundwork, compared, recording.names, self.alpha, correction)
        _warn_of_caveats(recording, groundwork, subject, fitted["differences_"])
        store_fit(self, recording.names, fitted, recording.columns)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "differences_")

    def _result_html(self) -> str:
        n = len(self.differences_)
        heading = f"{n} link{'s differ' if n != 1 else ' differs'}; p = {self.pvalue_:.2g} for none"
        qvalues = self.differences_[["source", "target", "qvalue"]]
        return table_html(heading, self.edges_.merge(qvalues, how="left"))


def _prepare(refitter: Refitter, conditions: Conditions, n_jobs: int | None) -> Groundwork:
    """Clean each condition on its own, and find the links of all rows together."""
    detector = refitter.detector
    recording = refitter.recording
    at_once = np.flatnonzero(detector._known(recording.names) | detector.contemporaneous).tolist()
    # A log would make the weights depend on the level.
    steps = [step for step in refitter.cleaning if step != "log"]
    cleaned = clean_apart(recording, conditions.code, steps, refitter.lags.far, at_once)
    steps = [step for step in steps if step != "spikes"]
    tester = refitter.tester(cleaned, steps, n_jobs=n_jobs)
    network = find_network(tester, refitter.pairs, bool(detector.verbose))
    warn_of_caveats(network)

    tester = network.tester
    delay = network.tests.matrix("delay")
    links = {(s, t): int(delay[s, t]) + 1 for s, t in np.argwhere(network.links).tolist()}
    apart = [tester.on_rows(conditions.code == c) for c in range(len(conditions.labels))]
    return Groundwork(
        tester.regression,
        [each.regression for each in apart],
        conditions,
        among(refitter.pairs, tester.policy.live),
        _arrows(tester, apart),
        network.tests.models,
        links,
        tester.policy.most,
        tester.policy.live,
    )


def _warn_of_caveats(
    recording: Recording, groundwork: Groundwork, subject: Ints | None, differences: pd.DataFrame
) -> None:
    sources, targets = (
        positions(differences[end], recording.names) for end in ("source", "target")
    )
    warn_of_bounds(recording, groundwork.conditions, list(zip(sources, targets, strict=True)))
    if subject is not None:
        unchanged = groundwork.pairs.copy()
        unchanged[sources, targets] = False
        warn_of_opposite_signs(groundwork.pooled.recording, subject, groundwork.live, unchanged)


def _arrows(pooled: LinkTester, apart: list[LinkTester]) -> Bools:
    """The arrows inside a step that any condition shows. Unequal weights hide them when pooled."""
    votes = 1.5 * pooled.structure.arrows
    if pooled.policy.contemporaneous:
        for tester in apart:
            lagged = select_lagged_models(tester)
            correlations = correlate_residuals(tester, lagged)
            votes += orient_contemporaneous(tester, lagged, correlations).arrows
    return votes > votes.T


def _report(
    groundwork: Groundwork,
    compared: dict[tuple[int, int], Comparison],
    names: Names,
    alpha: float,
    correction: str | None,
) -> dict[str, Any]:
    pvalue = np.ones(groundwork.pairs.shape)
    is_shared = np.zeros_like(groundwork.pairs)
    for pair, each in compared.items():
        pvalue[pair] = each.pvalue
        is_shared[pair] = each.is_shared
    qvalue = adjust_in_favour(pvalue, is_shared, groundwork.pairs, correction, POOLED_SHARE)
    simes = adjust_in_favour(pvalue, is_shared, groundwork.pairs, "bh", POOLED_SHARE)
    differing = sorted((p for p in compared if qvalue[p] <= alpha), key=lambda p: pvalue[p])
    same = [pair for pair in compared if pair in groundwork.links and qvalue[pair] > alpha]
    listed = differing + sorted(same, key=lambda pair: -compared[pair].table[:, 0].mean())

    def ends(pairs: list[tuple[int, int]], repeats: int) -> dict[str, pd.Index]:
        sources, targets = np.array(pairs, dtype=int).reshape(-1, 2).repeat(repeats, axis=0).T
        return {"source": labels(names, sources), "target": labels(names, targets)}

    conditions = groundwork.conditions.labels
    effect, slope, low, high = np.reshape([compared[pair].table for pair in listed], (-1, 4)).T
    edges = ends(listed, len(conditions))
    edges["condition"] = conditions.take(np.arange(len(slope)) % len(conditions))
    figures = {"pvalue": pvalue, "qvalue": qvalue}
    figures = {name: np.array([each[p] for p in differing]) for name, each in figures.items()}
    return {
        "differences_": pd.DataFrame(ends(differing, 1) | figures),
        "edges_": pd.DataFrame(
            edges | {"effect": effect, "slope": slope, "low": low, "high": high}
        ),
        "pvalue_": float(simes.min()),
    }
