"""The estimator that takes subjects for its sample."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._cleaning.series import known, standardise
from .._data.fitted import store_fit
from .._data.frames import as_frame
from .._data.recording import Recording
from .._data.table import Names, list_columns, read_table
from .._network.base import Displayed
from .._network.correction import adjust
from .._network.detector import NetworkCausalityDetector
from .._network.on_detector import OnDetector
from .._network.pairs import among
from .._network.parts import Refitter
from .._network.report import labels, table_html
from .._regression.terms import CURVE, LINEAR
from .._time.trials import read_group_labels, refuse_scattered
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.parallel import run_tasks
from .._tools.parameters import check_number, draw_seed
from .._tools.warnings import warn
from .._typing import Bools, Floats, Seed
from .links import Link, fit_links_into, share_with_link
from .sample import Sample, prepare_sample
from .selection import FEWEST_SUBJECTS

Links = Mapping[tuple[int, int], Link]


@fill_doc
class MultilevelNetwork(OnDetector, Displayed):
    """Find the links that are typical of many subjects, those that vary, and each subject's own.

    Each subject has its own levels, noise and slopes, in a mixed model of every series on the last
    values of all, and on the further lags and curves that earn a place. The tests take the subjects
    for the sample, so they speak of others like them. The bias of short records is corrected.

    Parameters
    ----------
    detector : NetworkCausalityDetector or None, default=None
        Gives the roles of the series and the ``correction``, and from its measure ``missing``,
        ``max_lag``, ``clean`` and ``model``. Whatever the measure, the slopes are those of a
        forecast, with no logs, hidden factors or arrows inside a step. None means
        ``NetworkCausalityDetector(ForecastPTEEstimator(missing="drop"))``.
    alpha : float, default=0.05
        The accepted share of false links among the typical ones, and among those that vary.
    n_jobs : int or None, default=None
        The number of threads, or of workers under ``joblib.parallel_config``. None falls back on
        that of ``detector``. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
        It does not change the result, since nothing is drawn at random.

    Attributes
    ----------
    edges_ : DataFrame
        The typical links, surest first: ``source``, ``target``, the strongest ``lag``, the
        ``slope`` summed over the lags, ``low`` and ``high``, which bound its 90% interval, its
        ``spread`` (the SD among subjects), ``pvalue`` and ``qvalue``.
    adjacency_matrix_ : ndarray of bool, of shape (n_series, n_series)
        The same, as [source, target].
    varying_ : DataFrame
        The links that differ among subjects, whether or not they are typical: ``source``,
        ``target``, ``spread``, the ``share`` of the subjects that have the link, and ``qvalue``.
    slopes_ : ndarray of shape (n_subjects, n_series, n_series)
        Each subject's slopes as [source, target], shrunk towards the typical ones. The diagonal
        has each series' memory. A pair that was not tested has 0.
    subjects_ : ndarray of shape (n_subjects,)
        The subjects' labels, in the order of the rows.
    same_step_ : DataFrame of shape (n_series, n_series)
        The partial correlations of the residuals: what moves together inside a step.
    between_ : DataFrame of shape (n_series, n_series)
        Those of the subjects' means. They are NaN unless there are two more subjects than series.
    {names}

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import MultilevelNetwork
    >>> rng = np.random.default_rng(0)
    >>> X, person = rng.normal(size=(3000, 3)), np.repeat(np.arange(30), 100)
    >>> X[1:, 1] += 0.3 * X[:-1, 0]
    >>> X[1:, 2] += np.where(person[1:] % 2, 0.4, -0.4) * X[:-1, 1]
    >>> network = MultilevelNetwork().fit(X, groups=person)
    >>> network.edges_[["source", "target", "slope"]].round(1)
       source  target  slope
    0       0       1    0.3
    >>> network.varying_[["source", "target", "spread"]].round(1)
       source  target  spread
    0       1       2     0.4
    """

    edges_: pd.DataFrame
    adjacency_matrix_: Bools
    varying_: pd.DataFrame
    slopes_: Floats
    subjects_: np.ndarray
    same_step_: pd.DataFrame
    between_: pd.DataFrame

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
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the links among the columns of ``X``.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_times, n_series)
            The series, sorted by subject and then by time. A missed prompt is a row of NaN.
        y : None
            Ignored.
        groups : array-like of shape (n_times,) or (n_times, 2)
            Each row's subject, of at least four. A second column labels the subject's stretches,
            such as days, which no lag leaves.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_number("alpha", self.alpha, 0, 1, strict=True)
        subjects = _read_subjects(groups, read_table(X := as_frame(X))[0].shape[1])
        seed = None if self.random_state is None else draw_seed(self.random_state)
        refitter = Refitter(
            self._new_detector(), X, groups, fallback=seed, refuser="MultilevelNetwork"
        )
        names = refitter.recording.names
        sample = _prepare(refitter)

        targets = [series for series in sample.live if series not in sample.exogenous]
        results = run_tasks(fit_links_into, sample, targets, refitter.workers(self.n_jobs))
        found = {target: each for target, each in zip(targets, results, strict=True) if each}
        if skipped := [target for target in targets if target not in found]:
            message = (
                f"The links into {list_columns(names, skipped)} cannot be fitted: too few subjects "
                "have three successive values there that are not all equal. Give more rows of "
                "each subject, or drop the series that are mostly missing."
            )
            if not found:
                raise ValueError(message)
            warn(message)

        links = {(s, t): link for t, each in found.items() for s, link in each.links.items()}
        tested = among(refitter.pairs, sample.live) & np.isin(range(len(names)), list(found))
        fitted = _report(links, tested, names, self.alpha, refitter.detector.correction)
        residuals = {target: each.residuals for target, each in found.items()}
        fitted["slopes_"] = _own_slopes(links, tested, len(subjects))
        fitted["subjects_"] = subjects
        fitted["same_step_"] = _partial_correlations(residuals, names)
        fitted["between_"] = _partial_correlations(_means(refitter.recording, sample.live), names)
        store_fit(self, names, fitted)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "slopes_")

    def _result_html(self) -> str:
        n = len(self.edges_)
        typical = f"{n} typical link{'s' * (n != 1)} in {len(self.subjects_)} subjects"
        n = len(self.varying_)
        varying = f"{n} link{'s vary' if n != 1 else ' varies'} among them"
        return table_html(typical, self.edges_) + table_html(varying, self.varying_)


def _read_subjects(groups: Any, n_rows: int) -> np.ndarray:
    """Their labels, once it is clear that there are enough, and that their rows are in order."""
    if groups is None:
        raise ValueError(
            "groups is None, but MultilevelNetwork needs each row's subject. Use fit(X, "
            "groups=table['person']), or groups=table[['person', 'day']] so that no lag crosses a "
            "night. (A search passes groups on only after "
            "sklearn.set_config(enable_metadata_routing=True).)"
        )
    table = read_group_labels(groups, n_rows)
    refuse_scattered(table[:, :1], "subject")
    refuse_scattered(table, "stretch")
    first = groups.iloc[:, 0] if isinstance(groups, pd.DataFrame) else table[:, 0]
    subjects = np.asarray(pd.Series(first).drop_duplicates())
    if len(subjects) < FEWEST_SUBJECTS:
        raise ValueError(
            f"There are too few subjects: groups has {len(subjects)}, and {FEWEST_SUBJECTS} are "
            "needed to see how they scatter. Add subjects. For the links in just these "
            "recordings, use NetworkCausalityDetector with the same groups."
        )
    return subjects


def _prepare(refitter: Refitter) -> Sample:
    policy = refitter.tester(refitter.recording, refitter.cleaning).policy
    is_linear = getattr(refitter.detector.estimator, "model", None) == "linear"
    shapes = [] if is_linear else [shape for shape in CURVE if shape != LINEAR]
    exogenous = [series for series in policy.exogenous if series in policy.live]
    if len(policy.live) < 2:
        raise ValueError("X has fewer than two series that vary freely, and a link needs two.")
    recording = refitter.recording
    return prepare_sample(
        recording, policy.live, exogenous, refitter.lags, refitter.cleaning, shapes, recording.unit
    )


def _report(
    links: Links, tested: Bools, names: Names, alpha: float, correction: str | None
) -> dict[str, Any]:
    def table(field: str, columns: Sequence[str]) -> tuple[pd.DataFrame, list[Link], Bools]:
        """Of the links whose p-value in ``field`` passes the correction."""
        pvalue = np.ones(tested.shape)
        pvalue[tested] = [getattr(links[s, t], field) for s, t in np.argwhere(tested).tolist()]
        qvalue = adjust(pvalue, tested, correction)
        passes = tested & (qvalue <= alpha)
        sources, targets = np.argwhere(passes)[np.argsort(pvalue[passes], kind="stable")].T
        some = [links[pair] for pair in zip(sources.tolist(), targets.tolist(), strict=True)]
        ends = {"source": labels(names, sources), "target": labels(names, targets)}
        figures = {name: np.array([getattr(link, name) for link in some]) for name in columns}
        return pd.DataFrame(ends | figures | {"qvalue": qvalue[sources, targets]}), some, passes

    edges, _, is_typical = table("pvalue", ["lag", "slope", "low", "high", "spread", "pvalue"])
    varying, some, _ = table("varying_pvalue", ["spread"])
    varying.insert(3, "share", np.array([share_with_link(*link.alone) for link in some]))
    return {
        "edges_": edges.astype({"lag": np.int64}),
        "adjacency_matrix_": is_typical,
        "varying_": varying,
    }


def _own_slopes(links: Links, tested: Bools, n_subjects: int) -> Floats:
    slopes = np.zeros((n_subjects, *tested.shape))
    for (source, target), link in links.items():
        if tested[source, target] or source == target:
            slopes[:, source, target] = link.own
    return slopes


def _means(recording: Recording, columns: Sequence[int]) -> dict[int, Floats]:
    """Of each series in each subject."""
    means = pd.DataFrame(standardise(recording.series).T).groupby(recording.unit).mean()
    return {column: means[column].to_numpy() for column in columns}


def _partial_correlations(values: Mapping[int, Floats], names: Names) -> pd.DataFrame:
    """Among the series that have ``values``, each given the others, from pairwise correlations."""
    table = standardise(np.array(list(values.values())))
    is_known = (~np.isnan(table)).astype(float)
    is_varied = known(table).any(axis=1)
    partial = np.full((len(names),) * 2, np.nan)
    if is_known.any(axis=0).sum() >= is_varied.sum() + 2:
        correlation = known(table) @ known(table).T / (is_known @ is_known.T).clip(1)
        precision = np.linalg.pinv(correlation[np.ix_(is_varied, is_varied)], hermitian=True)
        sizes = np.sqrt(np.abs(precision.diagonal()))
        at = np.array(list(values))[is_varied]
        partial[np.ix_(at, at)] = (-precision / np.outer(sizes, sizes)).clip(-1, 1)
        partial[at, at] = 1
    index = labels(names, np.arange(len(names)))
    return pd.DataFrame(partial, index, index)
