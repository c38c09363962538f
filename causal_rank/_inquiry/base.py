"""The interface between a pair estimator and the detector."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks.diagnostics import diagnose
from .._data.recording import Recording
from .._forecast.constants import FEWEST_ROWS
from .._typing import Floats
from .._warnings import warn

Conditions = Mapping[Hashable, int]  # the delay of each series, by name


@dataclass(frozen=True)
class Policy:
    """How the links are to be examined."""

    conditioning: str  # "auto" until it is settled as "all", "select" or "none"
    columns: Sequence[int]  # the series that take part
    most: int  # of the other series, the most that one test allows for
    inert: frozenset[int]  # the series that can have no link
    alpha: float = 0.05
    strictest: float = 0.05  # the p-value that a lone link needs
    seed: int = 0

    @property
    def level(self) -> float:
        """P-values above this decide nothing."""
        return max(self.alpha, 0.05)


@dataclass
class Findings:
    """The links into one target, by source. A pair that was not tested reads as no link."""

    statistic: Floats
    effect: Floats
    pvalue: Floats
    delay: np.ndarray
    n_samples_used: np.ndarray
    conditions: np.ndarray
    covariates: np.ndarray
    # What the forecast says, whatever the measure.
    forecast_pvalue: Floats
    forecast_effect: Floats
    forecast_lag: np.ndarray
    errors: Floats = field(default_factory=lambda: np.empty(0))
    support: float = np.inf  # the least of any test
    # Only for pairs that may turn out to be links.
    recipes: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def empty(cls, n_series: int) -> Self:
        return cls(
            statistic=np.zeros(n_series),
            effect=np.zeros(n_series),
            pvalue=np.ones(n_series),
            delay=np.zeros(n_series, dtype=np.int64),
            n_samples_used=np.zeros(n_series, dtype=np.int64),
            conditions=np.full(n_series, {}),
            covariates=np.full(n_series, set()),
            forecast_pvalue=np.ones(n_series),
            forecast_effect=np.zeros(n_series),
            forecast_lag=np.zeros(n_series, dtype=np.int64),
        )


class Inquiry(ABC):
    """A recording, with all that one estimator needs to examine any link in it."""

    recording: Recording
    policy: Policy
    reports_lags = True
    reach: float = np.inf  # the longest lag that the measure sees

    def diagnose(self, columns: Sequence[int]) -> dict[int, str]:
        """Warn of doubtful series, and return, with the reason, those that can have no link."""
        return diagnose(self.recording, columns)

    def settle(self, policy: Policy) -> None:
        """Adopt a policy, resolve its "auto", and do the work that all targets share."""
        is_auto = policy.conditioning == "auto"
        self.policy = replace(policy, conditioning=self._automatic(policy)) if is_auto else policy

    @abstractmethod
    def examine(self, target: int, sources: Sequence[int]) -> Findings:
        """Measure and test the links from ``sources``."""

    @abstractmethod
    def effects(self, target: int, sources: Sequence[int], backwards: bool, own: bool) -> Floats:
        """Each series' effect in either direction of time, by the forecast or ``own`` measure."""

    @abstractmethod
    def score(self, source: int, target: int, found: Mapping[str, Any]) -> float:
        """The effect here of a link found elsewhere, by its conditions, delay and recipe."""

    def lags_of(self, source: int, recipe: Any) -> tuple[int, ...]:
        """The steps after which a link acts. Only an inquiry that `reports_lags` knows them."""
        return ()

    @property
    def cleaning(self) -> pd.DataFrame:
        """What the forecast did to each series."""
        return pd.DataFrame()

    @property
    def kept_share(self) -> float:
        """The share of the rows' degrees of freedom that the errors keep."""
        return 1.0

    def cancel(self) -> None:  # noqa: B027
        """Make long examinations on other threads give up."""

    def _automatic(self, policy: Policy) -> str:
        return "select"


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
