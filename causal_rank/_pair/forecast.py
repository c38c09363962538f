"""Transfer entropy by forecast errors."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from .._cleaning.cleaning import STEPS
from .._data.fitted import check_columns, store_fit
from .._data.recording import Recording
from .._links.base import StoredLink, warn_of_little_data
from .._links.by_forecast import ByForecast
from .._links.by_linear_model import ByLinearModel
from .._links.by_nodes import ByNodeForecast, ByNodeLinearModel
from .._migrations import migrate_pair
from .._regression.terms import choose_lags
from .._significance.pvalues import QUANTILES
from .._time.trials import warn_of_labels_in_y
from .._tools.blas import single_threaded_blas
from .._tools.docs import fill_doc
from .._tools.parameters import MAX_STEPS, check_choice, is_auto, read_auto
from .._typing import Floats, Seed
from .roles import BasePairEstimator


@fill_doc
class ForecastPTEEstimator(BasePairEstimator):
    """Partial transfer entropy by forecast errors, in nats.

    It is half the log ratio of the variance of the target's forecast errors without and with the
    source. The forecast finds its own lags, curves and products, after allowing for skew, spikes,
    cycles, breaks and drift. It needs the fewest rows of all the measures, and no surrogates. It
    cannot see a source that changes only the size of the errors.

    Parameters
    ----------
    max_lag : int or "auto", default="auto"
        The most steps after which a link may act, up to 1000. ``"auto"`` searches 50, or a quarter
        of a trial if that is less; with ``model="linear"`` it takes the order with the least AIC.
    model : {"auto", "linear"}, default="auto"
        ``"linear"`` is classical Granger causality: all lags up to ``max_lag`` of every series, no
        cleaning, and an F-test.
    source, target : int or column name, default=0 and 1
        The link to measure.
    conditions : "all" or list of int or column names, default="all"
        The series whose past is accounted for. An empty list gives the bivariate measure.
    missing : {"raise", "drop"}, default="raise"
        ``"drop"`` leaves out the rows in which the target or a term of its forecast is NaN.
    random_state : int, Generator, RandomState or None, default=None
        Accepted as by the other measures. The result involves no randomness.
    clean : "auto", False or list of str, default="auto"
        The steps of cleaning that may be used, among ``"log"``, ``"spikes"``, ``"trend"``,
        ``"breaks"`` and ``"cycles"``. ``"auto"`` allows all, and False none. A step acts only
        where it forecasts better than the sources do. Trials are allowed for in any case.

    Attributes
    ----------
    statistic_ : float
        The value, in nats.
    effect_ : float
        ``statistic_`` less what chance alone would give.
    pvalue_ : float
        Never 0. It allows for the search over lags and shapes, and is 1 if the data allow no test.
    null_distribution_ : ndarray of shape (999,)
        Evenly spaced quantiles of a chi-square, scaled so that ``pvalue_`` of it lies above
        ``statistic_``.
    local_values_ : ndarray of shape (n_times,)
        Each time step's contribution, at the row predicted, and NaN where unused. Their mean is
        ``statistic_``.
    lags_ : tuple of int
        The steps after which the source acts. Without a link, they are only its luckiest.
    delay_ : int
        The strongest lag, less one.
    cleaning_ : DataFrame
        What was done to each series used: ``log``, whether it was logged; ``spikes``, how many
        were left out; ``trend``, the period in rows beyond which it was detrended, inf for a
        straight line, or NaN; ``cycles``, the periods allowed for; and ``breaks``, the rows at
        which a target's level shifts. With trials, ``shared_response``, ``response_sizes`` (it
        varies in size from trial to trial) and ``trial_slopes`` say what went besides each
        trial's level. It is empty for ``model="linear"``.
    n_samples_used_ : int
        The number of rows forecast.
    {names}

    Examples
    --------
    >>> import numpy as np
    >>> from causal_rank import ForecastPTEEstimator
    >>> X = np.random.default_rng(0).normal(size=(300, 2))
    >>> X[20:, 1] += X[:-20, 0] ** 2
    >>> link = ForecastPTEEstimator(source=0, target=1).fit(X)
    >>> link.lags_, link.pvalue_ < 0.001
    ((20,), True)
    """

    clean: str | bool | Collection[str] = "auto"  # for an estimator that was stored without it

    def __init__(
        self,
        *,
        max_lag: int | str = "auto",
        model: str = "auto",
        source: Hashable = 0,
        target: Hashable = 1,
        conditions: str | Sequence[Hashable] = "all",
        missing: str = "raise",
        random_state: Seed = None,
        clean: str | bool | Collection[str] = "auto",
    ) -> None:
        self.max_lag = max_lag
        self.model = model
        self.source = source
        self.target = target
        self.conditions = conditions
        self.missing = missing
        self.random_state = random_state
        self.clean = clean

    @single_threaded_blas()
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Measure and test the link from ``source`` to ``target``.

        {fit}
        """
        recording, source, target, conditions = self._read_pair(X, groups)
        tester = self._link_tester(recording)
        warn_of_labels_in_y(y, groups)
        policy = self._policy(tester, [source, target, *conditions])
        tester = tester.with_policy(policy)
        found = tester.test_into(target, [source])
        link = StoredLink(source, target, found.models[source], int(found.delay[source]))
        fields = "statistic", "effect", "pvalue", "delay", "n_samples_used"
        fitted = {f"{field}_": getattr(found, field)[source].item() for field in fields}
        fitted["_model"] = link.model
        fitted["lags_"] = tester.lags_of(link)
        fitted["local_values_"] = tester.local_values(link)
        warn_of_little_data(found.n_samples_used[source])

        def retest(changed: Recording) -> float:
            other = (
                self._link_tester(changed).with_policy(policy).following(tester, {target: found})
            )
            return other.test_into(target, [source]).pvalue[source]

        self._review(recording, policy, (source, target), found.pvalue[source], retest)
        fitted["null_distribution_"] = _null_distribution(fitted)
        fitted["cleaning_"] = tester.describe_cleaning({target: link.model})
        store_fit(self, recording.names, fitted)
        return self

    @single_threaded_blas()
    def score(self, X: Any, y: Any = None, groups: Any = None) -> float:
        """The effect on ``X`` of the terms that `fit` chose, in nats.

        The cleaning and the weights are estimated afresh, and what chance gives is subtracted. So
        on held-out rows a term that was chosen by luck scores 0 on average, as do all terms on rows
        that are too few to fit them.

        {score_parameters}

        Returns
        -------
        float
            On the rows of `fit`, that is ``effect_`` if selection chose the source.
        """
        check_columns(self, X)
        recording, source, target, _ = self._read_pair(X, groups)
        return self._link_tester(recording).score(StoredLink(source, target, vars(self)["_model"]))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate_pair(state))

    def _link_tester(self, recording: Recording) -> ByForecast | ByLinearModel:
        check_choice("model", self.model, ("auto", "linear"))
        cleaning = _check_clean(self.clean)
        max_lag = read_auto("max_lag", self.max_lag, 1, MAX_STEPS)
        if self.model == "linear":
            return (ByNodeLinearModel if recording.nodes else ByLinearModel)(recording, max_lag)
        kind = ByNodeForecast if recording.nodes else ByForecast
        return kind(recording, choose_lags(recording.trial, max_lag), cleaning)


def _check_clean(clean: Any) -> tuple[str, ...]:
    if isinstance(clean, bool | np.bool_) or is_auto(clean):
        return STEPS if clean else ()
    steps = [clean] if isinstance(clean, str) else clean
    if not (isinstance(steps, Collection) and all(step in STEPS for step in steps)):
        raise ValueError(
            f"clean={clean!r} is not valid: use 'auto', False, or a list of some of "
            f"{', '.join(map(repr, STEPS))}."
        )
    return tuple(step for step in STEPS if step in steps)


def _null_distribution(fitted: dict[str, Any]) -> Floats:
    dof = len(fitted["lags_"]) or 1
    pvalue = fitted["pvalue_"]
    scale = 1 / (2 * max(fitted["n_samples_used_"], 1))
    if 1e-300 < pvalue < 0.999:
        scale = fitted["statistic_"] / chdtri(dof, pvalue)
    return scale * np.asarray(chdtri(dof, 1 - QUANTILES))
