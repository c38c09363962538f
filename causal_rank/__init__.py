"""Find which series directly drives which, by partial transfer entropy."""

from ._comparison.estimator import NetworkComparison
from ._data.detrender import Detrender
from ._data.stacking import stack_trials
from ._network.detector import NetworkCausalityDetector
from ._network.stability import link_stability
from ._network.windows import SlidingWindowDetector
from ._pair.forecast import ForecastPTEEstimator
from ._pair.neighbours import PTEEstimator
from ._pair.ranks import PSTEEstimator, PTERVEstimator
from ._prediction.drivers import LaggedDrivers
from ._prediction.forecaster import NetworkForecaster
from ._regimes.estimator import RegimeDetector
from ._spectra.spectra import link_spectra
from ._subjects.estimator import MultilevelNetwork
from ._subjects.features import LinkFeatures
from ._tools.warnings import CausalRankWarning

__version__ = "0.5.0"
__all__ = [
    "CausalRankWarning",
    "Detrender",
    "ForecastPTEEstimator",
    "LaggedDrivers",
    "LinkFeatures",
    "MultilevelNetwork",
    "NetworkCausalityDetector",
    "NetworkComparison",
    "NetworkForecaster",
    "PSTEEstimator",
    "PTEEstimator",
    "PTERVEstimator",
    "RegimeDetector",
    "SlidingWindowDetector",
    "link_spectra",
    "link_stability",
    "stack_trials",
]
