"""The estimator that turns pair tests into a network."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._data.fitted import check_columns, store_fit
from .._data.nodes import Coding
from .._data.table import Names
from .._links.base import LinkTester, Policy, StoredLink
from .._migrations import migrate_detector
from .._pair.ranks import PTERVEstimator
from .._pair.roles import SCORE_REQUEST, BasePairEstimator
from .._time.trials import warn_of_labels_in_y
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.extras import import_extra
from .._tools.parameters import (
    check_choice,
    check_flag,
    check_number,
    check_verbose,
    draw_seed,
    is_auto,
    read_auto,
)
from .._tools.warnings import collect_warnings, overhear_warnings
from .._typing import Bools, Floats, Ints, Seed
from .attributes import fitted_attributes
from .base import BaseDetector
from .caveats import warn_of_caveats, warn_of_rivals
from .coding import prepare, read_coding
from .correction import strictest_level
from .decision import Network, find_network
from .explanation import explain
from .grounds import record_grounds, record_provenance
from .pairs import choose_pairs, mark_columns, read_forbidden
from .report import factors_html, links_html
from .sensitivity import check_sensitivity
from .summary import Summary, summarise

if TYPE_CHECKING:
    import networkx


@fill_doc
class NetworkCausalityDetector(BaseDetector):
    """Test every ordered pair of series, and return the network of direct links.

    Parameters
    ----------
    estimator : pair estimator or None, default=None
        The measure, its lags, its test and its treatment of gaps. None means
        ``PTERVEstimator()``; ``ForecastPTEEstimator()`` finds more links in most data. Its
        ``source``, ``target`` and ``conditions`` are not used.
    alpha : float, default=0.05
        The accepted share of false links, or with no correction the level of each test.
    correction : {"bh", "by", "none"} or None, default="bh"
        The correction over all the pairs tested: Benjamini-Hochberg, the stricter
        Benjamini-Yekutieli, or none.
    conditioning : {"auto", "all", "select", "none"}, default="auto"
        ``"all"`` and ``"none"`` test each pair as its pair estimator would, given all other series
        as in the paper, or none. Under ``"select"``, a forecast of each target chooses the
        conditions, and screens out the pairs that need no surrogates. ``"auto"`` is the same, but
        conditions on all series while the data support that.
    max_conditions : int or "auto", default="auto"
        The most conditions and covariates that ``"select"`` and ``"auto"`` may use in one test.
        Selection also stops before the states get too thin.
    min_effect : float, default=0.0
        The least ``effect_`` of a link, in nats.
    n_jobs : int or None, default=None
        The number of workers: threads, or processes for a long fit that threads cannot share, or
        whatever ``joblib.parallel_config`` names. It does not change the result.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the surrogates. None falls back on the ``random_state`` of ``estimator``.
    verbose : bool, default=False
        Whether to show a progress bar.
    time_reversal : bool, default=False
        Whether a link must also be significantly stronger forwards than in reversed time. That
        removes most links made by sensor noise, shared shocks or mixing. It costs weak links, and
        at least one direction of a two-way link.
    sources, targets : list of int or column names, or None, default=None
        The series that may drive, and those that may be driven. None means all. The other series
        are still conditioned on.
    forbidden : list of (source, target), default=()
        Further pairs to rule out. A pair that is ruled out is not tested, does not count in the
        correction, and has an effect of 0 and a p-value of 1.
    contemporaneous : bool, default=False
        Whether links may act in the same step. An arrow is drawn only where the series' other
        drivers, a curve, or the skew and tails of the residuals decide its direction.
    n_factors : int or "auto", default="auto"
        The number of hidden common drivers to allow for. ``"auto"`` finds those that move the
        residuals of at least four series. It finds none for ``model="linear"``, for the paper's
        tests under ``conditioning="all"``, and under ``"none"``.
    exogenous : list of int or column names, default=()
        Series that nothing drives, such as holidays, promotions and set points. They may act in
        the same step, and up to three steps ahead of their date, at a negative lag.
    confidence : bool, default=True
        Whether to work out ``confidence_``. Sliding windows, `link_stability` and
        `NetworkComparison` do without it, unless ``min_confidence`` needs it.
    min_confidence : float, default=0.0
        The least ``confidence_`` of a link. 0.8 keeps the firm ones.
    nodes : dict or None, default=None
        From a name to the columns that are tested as one, such as the channels of a region. Every
        other column is a node by itself, and one of unordered categories has all its levels tested
        as one. Roles, matrices and tables run over the nodes, in the order of their first columns.
        A link with such a node has a sign of 0, and NaN for its slope and gain. This needs
        `ForecastPTEEstimator`.
    angles : dict or None, default=None
        From a column to its period, such as ``{"wind": 360}``. Its sine, its cosine and its
        last step are one node.

    Attributes
    ----------
    adjacency_matrix_ : ndarray of bool, shape (n_series, n_series)
        ``[i, j]`` means that series ``i`` drives series ``j``. All matrices are laid out so.
    edges_ : DataFrame
        The links found, strongest first: ``source``, ``target``, ``delay``, ``effect``,
        ``net_effect`` (less that of the reverse direction, or NaN if that is ruled out),
        ``statistic``, ``pvalue``, ``qvalue``, with `ForecastPTEEstimator` also ``lags``, and
        then ``sign`` (of the target's largest response to a lasting rise of the source; 0 for a
        curve that rises and falls, or a link to volatility alone), ``slope`` (the mean change of
        the target for one unit of the source, summed over the lags), ``lag`` (the strongest, in
        steps), ``gain`` (where the target settles, by this link alone, when the source is held
        one unit higher; NaN if it never does), ``confidence``, and the 90% intervals
        ``slope_low``, ``slope_high``, ``gain_low`` and ``gain_high``.
    confidence_ : ndarray of shape (n_series, n_series)
        For every pair, link or not: how often a pair with such evidence was a true, direct link,
        in measured and simulated networks whose truth is known. It is 0 for a pair that was ruled
        out or could not be tested, and on the diagonal. With ``confidence=False`` it is NaN.
    contemporaneous_matrix_ : ndarray of bool, shape (n_series, n_series)
        The links of ``adjacency_matrix_`` that act in the same step, at a lag of 0. The forecast
        measures and tests those, whatever the estimator.
    statistic_, effect_ : ndarray of shape (n_series, n_series)
        The measure's value, and that less what chance gives, in nats. The diagonal is 0.
    pvalue_, qvalue_ : ndarray of shape (n_series, n_series)
        The p-values before and after the correction. The diagonal is 1.
    delay_, n_samples_used_ : ndarray of int, shape (n_series, n_series)
        Each pair's best delay, which is its lag less one, and the rows that its test used.
    lags_ : ndarray of tuple, shape (n_series, n_series)
        Only with `ForecastPTEEstimator`: the steps after which each link acts.
    conditions_ : ndarray of dict, shape (n_series, n_series)
        What each test was conditioned on, as ``{series name: delay}``.
    covariates_ : ndarray of set, shape (n_series, n_series)
        The names of further series that each p-value allows for: those in the target's forecast
        that are not among the conditions.
    same_step_ : DataFrame
        The pairs of targets whose forecast errors move together, given those of the others:
        ``first``, ``second``, their partial ``correlation``, and ``qvalue``. They have no
        direction, and a correction of their own. With ``contemporaneous=True``, these are the
        pairs that were left without an arrow.
    factors_ : DataFrame
        The loadings: a row for each series, and a column for each hidden factor. Each is the
        correlation of the factor's shocks with the series' residuals.
    cleaning_ : DataFrame
        What the forecast did to each series, as in `ForecastPTEEstimator`.
    conditioning_ : str
        ``conditioning``, with ``"auto"`` resolved.
    estimator_ : pair estimator
        An unfitted copy of the estimator that was used.
    {names}

    Examples
    --------
    >>> from causal_rank import NetworkCausalityDetector
    >>> from causal_rank.datasets import make_coupled_henon
    >>> X, truth = make_coupled_henon(random_state=0)
    >>> NetworkCausalityDetector(random_state=0).fit_predict(X).astype(int)
    array([[0, 1, 0],
           [0, 0, 0],
           [0, 1, 0]])
    """

    __metadata_request__score: ClassVar = SCORE_REQUEST

    _inner = "estimator", PTERVEstimator

    statistic_: Floats
    pvalue_: Floats
    confidence_: Floats
    delay_: Ints
    conditions_: np.ndarray
    estimator_: BasePairEstimator
    contemporaneous_matrix_: Bools
    factors_: pd.DataFrame
    _models: dict[tuple[int, int], Any]

    # What a detector that was stored without these parameters has.
    time_reversal = False
    sources: Sequence[Hashable] | None = None
    targets: Sequence[Hashable] | None = None
    forbidden: Sequence[tuple[Hashable, Hashable]] = ()
    contemporaneous = False
    n_factors: int | str = "auto"
    exogenous: Sequence[Hashable] = ()
    confidence = True
    min_confidence = 0.0
    nodes: Mapping[Hashable, Sequence[Hashable]] | None = None
    angles: Mapping[Hashable, float] | None = None
    _coding_: Coding | None = None

    def __init__(
        self,
        estimator: BasePairEstimator | None = None,
        *,
        alpha: float = 0.05,
        correction: str | None = "bh",
        conditioning: str = "auto",
        max_conditions: int | str = "auto",
        min_effect: float = 0.0,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        time_reversal: bool = False,
        sources: Sequence[Hashable] | None = None,
        targets: Sequence[Hashable] | None = None,
        forbidden: Sequence[tuple[Hashable, Hashable]] = (),
        contemporaneous: bool = False,
        n_factors: int | str = "auto",
        exogenous: Sequence[Hashable] = (),
        confidence: bool = True,
        min_confidence: float = 0.0,
        nodes: Mapping[Hashable, Sequence[Hashable]] | None = None,
        angles: Mapping[Hashable, float] | None = None,
    ) -> None:
        self.estimator = estimator
        self.alpha = alpha
        self.correction = correction
        self.conditioning = conditioning
        self.max_conditions = max_conditions
        self.min_effect = min_effect
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.time_reversal = time_reversal
        self.sources = sources
        self.targets = targets
        self.forbidden = forbidden
        self.contemporaneous = contemporaneous
        self.n_factors = n_factors
        self.exogenous = exogenous
        self.confidence = confidence
        self.min_confidence = min_confidence
        self.nodes = nodes
        self.angles = angles

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the links among the columns of ``X``.

        {fit}
        """
        self._fit(X, y, groups)
        return self

    @single_threaded_blas()
    def _fit(self, X: Any, y: Any, groups: Any, refuser: str | None = None) -> Network:
        """Fit, and hand over the results of the stages. ``refuser`` wants them, but no nodes."""
        estimator = self._check_parameters()
        with overhear_warnings() as heard:
            coding = read_coding(self, estimator, X, refuser)
            tester = prepare(estimator, coding, X, groups)
            names = tester.recording.names
            pairs = self._pairs(names)
            warn_of_labels_in_y(y, groups)
            policy = self._policy(estimator, tester, int(pairs.sum()))

            network = find_network(tester.with_policy(policy), pairs, bool(self.verbose))

            warn_of_caveats(network)
            warn_of_rivals(network)
            check_sensitivity(
                network, lambda rows: estimator._link_tester(rows).with_policy(policy)
            )
        fitted = {
            "estimator_": estimator,
            "_coding_": coding,
            "_grounds": record_grounds(network),
            "_provenance": record_provenance(network, self._settings(), heard),
        }
        store_fit(self, names, fitted_attributes(network) | fitted, tester.recording.columns)
        return network

    @single_threaded_blas()
    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """Sum the centred values, on ``X``, of the links found in `fit`.

        Each link keeps its delay and its conditions, or for the forecast its terms. The weights,
        the cleaning and any factors are estimated afresh on ``X``, and what chance gives is
        subtracted. So on held-out rows, a link that was found by chance scores 0 on average.

        {score_parameters}

        Returns
        -------
        float
            The sum, in nats.
        """
        check_columns(self, X)
        tester = prepare(self.estimator_, self._coding_, X, groups)
        total = 0.0
        place = {name: i for i, name in enumerate(self.series_names_)}
        for source, target in np.argwhere(self.adjacency_matrix_).tolist():
            pair = source, target
            conditions = {place[name]: delay for name, delay in self.conditions_[pair].items()}
            model = self._models.get(pair)
            delay = int(self.delay_[pair])
            total += tester.score(StoredLink(source, target, model, delay, conditions))
        return total

    def explain(self, source: Any = None, target: Any = None) -> pd.DataFrame:
        """Say why each pair is or is not a link. This needs no data, and fits nothing.

        Parameters
        ----------
        source, target : int, column name, list of those, or None, default=None
            The ends of the pairs to explain. None means all series. An integer is a column's
            name if one has it, and otherwise a position.

        Returns
        -------
        DataFrame
            A row for each ordered pair: ``source``, ``target``, ``link``, ``reason``, ``detail``
            (one sentence, with the names and figures), ``effect``, ``raw_pvalue`` (before any
            allowance for a reverse link, a route or reversed time), ``pvalue``, ``qvalue``,
            ``n_samples_used`` and ``confidence``. ``reason`` is a category:

            - ``"link"``.
            - ``"ruled out"`` by ``sources``, ``targets``, ``forbidden`` or ``exogenous``.
            - ``"degenerate"``: a series is constant, monotonic or exactly periodic.
            - ``"too few rows"`` for a test.
            - ``"under min_effect"``, though significant. An effect of ranks can be below 0.
            - ``"under min_confidence"``, though significant.
            - ``"reverse link"``, ``"route"``: significant, but no more than a stronger link the
              other way, or a route through other series, could cause.
            - ``"time reversal"``: significant, but no stronger than in reversed time.
            - ``"interchangeable"``: one of several series drives the target, but the data do not
              tell which.
            - ``"missed by the measure"``: `ForecastPTEEstimator` would find the link.
            - ``"same step"``: the pair is in ``same_step_``, with no direction.
            - ``"explained by others"``: the source predicts the target, but through other series.
            - ``"hidden factor"``: the two share a factor of ``factors_``, and no more.
            - ``"not significant"``: ``detail`` says what effect the rows could have shown.
            - ``"not recorded"``: the detector was fitted by version 0.4.0 or an earlier one.

        Examples
        --------
        >>> import numpy as np
        >>> from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector
        >>> X = np.random.default_rng(0).normal(size=(1000, 3))
        >>> X[1:, 1] += X[:-1, 0]
        >>> X[1:, 2] += X[:-1, 1]
        >>> detector = NetworkCausalityDetector(ForecastPTEEstimator()).fit(X)
        >>> detector.explain(source=0)[["source", "target", "reason"]]
           source  target               reason
        0       0       1                 link
        1       0       2  explained by others
        """
        check_is_fitted(self)
        names = tuple(self.series_names_)
        sources = mark_columns(names, source, "source", by_label=True)
        pairs = np.outer(sources, mark_columns(names, target, "target", by_label=True))
        np.fill_diagonal(pairs, False)
        if not pairs.any():
            raise ValueError(
                f"source={source!r} and target={target!r} leave no pair to explain. Name two "
                "different series, or leave either as None."
            )
        return explain(self, pairs)

    def summary(self) -> Summary:
        """Report the fit: what went in, what was done to it, what came out, and the warnings.

        Returns
        -------
        Summary
            It prints as plain text, and a notebook shows it as HTML. With ``model="linear"`` it
            ends with the table of Granger's F-tests. Of a long table it has the first 30 rows.

        Examples
        --------
        >>> import numpy as np
        >>> from causal_rank import ForecastPTEEstimator, NetworkCausalityDetector
        >>> X = np.random.default_rng(0).normal(size=(1000, 3))
        >>> X[1:, 1] += X[:-1, 0]
        >>> text = str(NetworkCausalityDetector(ForecastPTEEstimator()).fit(X).summary())
        >>> print(text.splitlines()[0])
        1 link among 3 series, 1 of them firm (confidence over 0.8)
        """
        check_is_fitted(self)
        return summarise(self)

    def to_networkx(self) -> "networkx.DiGraph":
        """Export the network. This needs the extra ``plot``.

        Returns
        -------
        networkx.DiGraph
            A node for each series, and an edge for each link with the columns of ``edges_``.
            GraphML and GEXF files hold ``lags`` as text.
        """
        check_is_fitted(self)
        import_extra("networkx")
        from .graph import to_graph

        return to_graph(self.edges_, self.series_names_)

    def _tester_for(self, X: Any, groups: Any) -> LinkTester:
        """A tester of ``X`` with the structure found in `fit`. It warns of nothing."""
        check_columns(self, X)
        with collect_warnings():
            tester = prepare(self.estimator_, self._coding_, X, groups)
            # New rows may come without the labels that the parameters use.
            recording = replace(tester.recording, names=tuple(self.series_names_))
            tester = tester.but(recording=recording)
            policy = self._policy(self.estimator_, tester, 1)
            policy = replace(policy, n_factors=self.factors_.shape[1])
            tester = tester.with_policy(policy).with_factors()
        structure = tester.structure._replace(arrows=self.contemporaneous_matrix_)
        return tester.with_structure(structure)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate_detector(state))

    def _result_html(self) -> str:
        return links_html(self.edges_, len(self.series_names_)) + factors_html(self.factors_)

    def _settings(self) -> str:
        """The parameters that differ from their defaults, however the user has set the display."""
        with config_context(print_changed_only=True):
            return repr(self)

    def _check_parameters(self) -> BasePairEstimator:
        """Check all that needs no data, and return a copy of the pair estimator."""
        check_number("alpha", self.alpha, 0, 1, strict=True)
        check_choice("correction", self.correction, ("bh", "by", "none", None))
        check_choice("conditioning", self.conditioning, ("auto", "all", "select", "none"))
        check_number("min_effect", self.min_effect, 0)
        read_auto("max_conditions", self.max_conditions, 0)
        check_verbose(self.verbose)
        check_flag("time_reversal", self.time_reversal)
        check_flag("contemporaneous", self.contemporaneous)
        read_auto("n_factors", self.n_factors, 0)
        check_flag("confidence", self.confidence)
        check_number("min_confidence", self.min_confidence, 0, 1)
        if self.min_confidence and not self.confidence:
            raise ValueError(
                f"min_confidence={self.min_confidence!r} needs the confidence, but "
                "confidence=False. Use confidence=True, or min_confidence=0."
            )
        if not hasattr(type(estimator := self._inner_or_default()), "prepare"):
            raise ValueError(
                f"estimator={estimator!r} is not valid: use an instance of ForecastPTEEstimator, "
                "PTERVEstimator, PSTEEstimator, PTEEstimator or a subclass of BaseTransferEntropy."
            )
        return clone(estimator)

    def _pairs(self, names: Names) -> Bools:
        return choose_pairs(names, self.sources, self.targets, self.forbidden, self._known(names))

    def _known(self, names: Names) -> Bools:
        return mark_columns(names, () if self.exogenous is None else self.exogenous, "exogenous")

    def _policy(self, estimator: BasePairEstimator, tester: LinkTester, n_pairs: int) -> Policy:
        names = tester.recording.names
        degenerate = tester.diagnose(range(len(names)))
        is_exogenous = self._known(names)
        columns = [c for c in range(len(names)) if degenerate.get(c) != "constant"]
        is_capped = not is_auto(self.max_conditions) and self.conditioning in ("auto", "select")
        most_factors = (len(set(columns) - set(degenerate)) - int(is_exogenous.sum()) - 1) // 2
        if not is_auto(self.n_factors) and int(self.n_factors) > max(most_factors, 0):
            raise ValueError(
                f"n_factors={self.n_factors!r} is too many: each takes two series, and one more is "
                f"needed. Use at most {max(most_factors, 0)} here, or 'auto'."
            )
        seed = estimator.random_state if self.random_state is None else self.random_state
        return Policy(
            conditioning=self.conditioning,
            columns=columns if len(columns) > 1 else list(range(len(names))),
            most=int(self.max_conditions) if is_capped else len(columns),
            degeneracy=degenerate,
            alpha=self.alpha,
            strictest=strictest_level(self.alpha, self.correction, n_pairs),
            seed=draw_seed(seed),
            n_factors=None if is_auto(self.n_factors) else int(self.n_factors),
            exogenous=tuple(c for c in columns if is_exogenous[c]),
            contemporaneous=bool(self.contemporaneous),
            n_jobs=getattr(estimator, "n_jobs", None) if self.n_jobs is None else self.n_jobs,
            forbidden=read_forbidden(names, self.forbidden),
            correction=self.correction,
            min_effect=self.min_effect,
            time_reversal=bool(self.time_reversal),
            confidence=bool(self.confidence),
            min_confidence=self.min_confidence,
        )
