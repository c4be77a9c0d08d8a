"""Monte Carlo studies, simulated tests and the bootstrap."""

from .bootstrap_result import Bootstrap
from .bootstrapping import bootstrap
from .estimators import Estimator
from .information import expected_information
from .natural import NaturalEstimates
from .power_of_tests import power
from .results import Study
from .studying import study

__all__ = [
    "Bootstrap",
    "Estimator",
    "NaturalEstimates",
    "Study",
    "bootstrap",
    "expected_information",
    "power",
    "study",
]
