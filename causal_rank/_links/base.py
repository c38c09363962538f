"""The interface between a pair estimator and the detector."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._checks.diagnostics import diagnose
from .._cleaning.cleaning import STEPS
from .._data.recording import Recording
from .._effects.influence import Influence, influence
from .._regression.attribution import attribute_to_model
from .._regression.discount import Discount
from .._regression.model import Model, Setting, needed_lags, refit
from .._regression.regression import Regression
from .._regression.search import Checkpoint
from .._regression.selected import Rivals, SelectedModel
from .._regression.summary import describe_cleaning
from .._regression.terms import FEWEST_ROWS, LEAD, Lags
from .._structure.contemporaneous import Structure
from .._structure.factors import allow_for_factors
from .._tools.lazy import cached_property
from .._tools.parallel import Result, Task, prepare_processes, run_tasks
from .._tools.warnings import warn
from .._typing import Bools, Floats

_WORK_FOR_PROCESSES = 2e8  # rows times pairs, from which a fit far outlasts their start


@dataclass(frozen=True)
class Policy:
    """How the links are to be tested, and what makes one."""

    conditioning: str  # "auto" until it is settled as "all", "select" or "none"
    columns: Sequence[int]  # the series that take part
    most: int  # of the other series, the most that one test allows for
    degeneracy: Mapping[int, str]  # the series that can have no link, and what is wrong with each
    alpha: float = 0.05
    strictest: float = 0.05  # the p-value that a lone link needs
    seed: int = 0
    n_factors: int | None = 0  # None lets the data decide
    exogenous: tuple[int, ...] = ()
    contemporaneous: bool = False
    n_jobs: int | None = 1
    forbidden: tuple[tuple[int, ...], ...] = ()  # (source, target)
    correction: str | None = None
    min_effect: float = 0.0
    time_reversal: bool = False
    confidence: bool = False
    min_confidence: float = 0.0

    @cached_property
    def degenerate(self) -> frozenset[int]:
        """The series that can have no link."""
        return frozenset(self.degeneracy)

    @property
    def level(self) -> float:
        """P-values above this decide nothing."""
        return max(self.alpha, 0.05)

    @property
    def live(self) -> list[int]:
        """The series that can have a link."""
        return [column for column in self.columns if column not in self.degenerate]

    @property
    def endogenous(self) -> list[int]:
        """Those of them that can be driven."""
        return [column for column in self.live if column not in self.exogenous]


class TargetTests:
    """The links into one target, by source. A pair that was not tested reads as no link."""

    def __init__(self, n_series: int) -> None:
        self.statistic, self.effect = np.zeros((2, n_series))
        self.pvalue: Floats = np.ones(n_series)
        self.delay, self.n_samples_used = np.zeros((2, n_series), dtype=np.int64)
        self.degrees = np.zeros((n_series, 2), dtype=np.int32)  # of freedom, of a classical F-test
        self.conditions = np.full(n_series, {})
        self.covariates = np.full(n_series, set())
        # What the forecast says, whatever the measure.
        self.forecast_pvalue = self.pvalue.copy()
        self.forecast_effect = self.effect.copy()
        self.forecast_lag = self.delay.copy()
        self.residuals: Floats = np.empty(0)
        self.model: Model | None = None
        self.rivals: Sequence[Rivals] = ()
        self.leakage: dict[int, Discount] = {}  # by source, where reverse leakage raised a p-value
        self.support = np.inf  # the least of any test
        self.models: dict[int, Any] = {}  # with each source that may turn out to be a link


class StoredLink(NamedTuple):
    """How a link was measured, to measure it again on other rows."""

    source: int
    target: int
    model: Any
    delay: int = 0
    conditions: Mapping[int, int] = {}  # the delay of each series, by position


class LinkTester(ABC):
    """A recording, with all that one estimator needs to test any link in it.

    Whatever the measure, the forecast judges factors, contemporaneous links, signs and slopes. A
    tester does not change: each stage of a fit gets a copy that knows more.
    """

    policy: Policy
    regression: Regression
    reports_lags = True
    _tests_each_pair = True  # exactly as its pair estimator would, with no screening
    rows_for_threads = 50_000  # from here on, compiled code takes nearly all of a test's time
    reach: float = np.inf  # the longest lag that the measure sees

    def __init__(self, recording: Recording, lags: Lags, cleaning: tuple[str, ...] = STEPS) -> None:
        self.recording = recording
        self.lags = lags
        self.cleaning = cleaning
        self.structure = Structure.none(len(recording.names))
        self.loadings = np.empty((len(recording.names), 0))
        self._checkpoints: Mapping[int, Checkpoint] = {}  # of the targets' lagged models
        self._scorers: dict[Setting, Regression] = {}

    def diagnose(self, columns: Sequence[int]) -> dict[int, str]:
        """Warn of doubtful series, and return, with the reason, those that can have no link."""
        return diagnose(self.recording, columns)

    def but(self, **changes: Any) -> Self:
        """A copy with other values of some attributes."""
        other = copy(self)
        vars(other).pop("_backwards", None)  # a cache, which may not suit the changes
        vars(other).update(changes)
        return other

    def with_policy(self, policy: Policy) -> Self:
        """A copy that is ready to test links. In its policy, "auto" is resolved."""
        tests_each_pair = policy.conditioning in ("all", "none")
        if policy.conditioning == "auto":
            policy = replace(policy, conditioning=self._automatic(policy))
        regression = self._regression_under(policy)
        return self.but(policy=policy, regression=regression, _tests_each_pair=tests_each_pair)

    def with_factors(self) -> Self:
        """A copy whose models allow for the hidden factors that the policy asks for."""
        policy = self.policy
        if policy.n_factors == 0 or (policy.n_factors is None and self._is_classical()):
            return self
        regression, loadings = allow_for_factors(
            self.regression, policy.endogenous, policy.n_factors, policy.most
        )
        return self.but(regression=regression, loadings=loadings)

    def with_structure(self, structure: Structure) -> Self:
        """A copy whose models may have the contemporaneous sources of ``structure``."""
        return self.but(structure=structure)

    def resuming(self, checkpoint: Checkpoint) -> Self:
        """A copy that need not repeat the search for one target's lagged model."""
        return self.but(_checkpoints={checkpoint.target: checkpoint})

    def following(self, first: "LinkTester", found: Mapping[int, TargetTests]) -> Self:
        """A copy that carries on from what ``first`` has found on nearly the same rows."""
        starts = {target: each.model for target, each in found.items() if each.model}
        regression = replace(first.regression, recording=self.recording, starts=starts)
        return self.but(regression=regression, structure=first.structure, loadings=first.loadings)

    def on_rows(self, rows: Bools) -> Self:
        """A copy whose forecasts are of some rows only."""
        return self.but(regression=self.regression.but(rows=rows))

    @abstractmethod
    def test_into(self, target: int, sources: Sequence[int]) -> TargetTests:
        """Measure and test the links from ``sources``."""

    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        """Each series' effect in either direction of time, by the forecast or ``own`` measure."""
        if self.policy.conditioning != "none":
            return self._forecast(target, sources, backwards).effect
        regression = self._backwards if backwards else self.regression
        return np.sum([regression.bivariate(source, target).effect for source in sources], axis=0)

    def score(self, link: StoredLink) -> float:
        """The effect here of a link that was found elsewhere."""
        basis = self.regression_for(link.model.setting).view(link.model.setting.cleaning).basis
        return refit(basis, link.model, link.source)[1]

    def regression_for(self, setting: Setting) -> Regression:
        """This recording, made ready as for a model that was fitted elsewhere."""
        shared = setting._replace(cleaning=self.cleaning)  # the views differ by target
        if shared not in self._scorers:
            regression = Regression(self.recording, shared._replace(n_factors=0))
            if setting.n_factors:
                live = [c for c in setting.columns if c not in setting.exogenous]
                regression = allow_for_factors(regression, live, setting.n_factors)[0]
            self._scorers[shared] = regression
        return self._scorers[shared]

    def lags_of(self, link: StoredLink) -> tuple[int, ...]:
        """The steps after which a link acts, by the forecast."""
        basis = self.regression.view(link.model.setting.cleaning).basis
        return needed_lags(basis, link.model, link.source, link.delay + 1)

    def model_with(self, source: int, target: int) -> tuple[Regression, Model]:
        """The target's model with the source in it, linked or not, and the regressors for it."""
        return self.regression, self._forecast(target, [source]).tested[source]

    def influence(self, link: StoredLink) -> Influence:
        """Whether the source raises or lowers the target, and by how much."""
        return influence(self.regression, link.model, link.source)

    def attribute(
        self, target: int, model: Model | None, sources: Sequence[int], level: float
    ) -> np.ndarray:
        """Those of ``sources`` that predict the target alone, and the series that explain why."""
        assert model is not None  # only the classical tester selects none
        basis = self.regression.view(model.setting.cleaning).basis
        return attribute_to_model(basis, model, sources, level)

    def describe_cleaning(self, models: Mapping[int, Any]) -> pd.DataFrame:
        """What the forecast did to each series, given each target's model."""
        return describe_cleaning(self.regression, models)

    @property
    def longest_lag(self) -> int:
        """That a test looks at."""
        return int(min(self.reach, self.lags.far))

    @property
    def kept_share(self) -> float:
        """The share of the rows' degrees of freedom that the residuals keep."""
        return 1 - self.regression.view().basis.n_removed / len(self.recording.trial)

    @property
    def holds_gil(self) -> bool:
        """Whether a test spends so much time in Python that threads cannot share the work."""
        return len(self.recording.trial) < self.rows_for_threads

    def run(
        self, function: Callable[[Self, Task], Result], tasks: Iterable[Task], **progress: Any
    ) -> list[Result]:
        """``function(self, task)`` for each task, on the policy's workers. See `run_tasks`."""
        options = {"cancel": self.cancel, "holds_gil": self.holds_gil, **progress}
        return run_tasks(function, self, tasks, self.policy.n_jobs, **options)

    def prepare_workers(self) -> None:
        """Let processes start and clean the series while this one does, if the fit will be long."""
        work = self.recording.series.size * len(self.recording.names)
        if self.holds_gil and work >= _WORK_FOR_PROCESSES:
            prepare_processes(Regression.view, self.regression, self.policy.n_jobs)

    def cancel(self) -> None:  # noqa: B027
        """Make long tests on other threads give up."""

    @cached_property
    def _backwards(self) -> Regression:
        regression = self.regression.but(backwards=True, factors=None)
        n_factors = self.n_factors
        live = np.flatnonzero(self.loadings.any(axis=1)).tolist()
        return allow_for_factors(regression, live, n_factors)[0] if n_factors else regression

    @property
    def n_factors(self) -> int:
        return self.loadings.shape[1]

    def _regression_under(self, policy: Policy) -> Regression:
        columns = tuple(policy.columns)
        roles = policy.exogenous, policy.contemporaneous
        return Regression(self.recording, Setting(columns, self.lags, self.cleaning, *roles))

    def _forecast(
        self, target: int, sources: Sequence[int], backwards: bool = False
    ) -> SelectedModel:
        policy = self.policy
        parents = self.structure.parents(target)
        level = 1.0 if self._tests_each_pair else policy.level
        if backwards:
            return self._backwards.forecast(target, sources, policy.most, parents, level)
        begun = self._checkpoints.get(target)
        return self.regression.forecast(target, sources, policy.most, parents, level, begun)

    def _first_lags(self, target: int) -> Mapping[int, int]:
        """Of the sources that may act sooner than in the next step."""
        at_once = dict.fromkeys(self.structure.parents(target), 0)
        return at_once | dict.fromkeys(self.policy.exogenous, -LEAD)

    def _automatic(self, policy: Policy) -> str:
        return "select"

    def _is_classical(self) -> bool:
        """Whether the tests are textbook ones, which take factors only on request."""
        return self.policy.conditioning == "none"


def warn_of_little_data(n_rows: int, support: float = np.inf, remedy: str = "") -> None:
    """Say so when the data at hand could not show a link."""
    if n_rows < FEWEST_ROWS:
        warn(
            f"Too few rows to test a link: {n_rows} are usable and a test needs "
            f"{FEWEST_ROWS}, so no link is reported. Finding one takes hundreds of rows."
        )
    elif support < 1:
        warn(
            f"The conditioning states are too thin for {n_rows} rows, so links will be missed. "
            f"Use {remedy}, a smaller m, or more rows."
        )
