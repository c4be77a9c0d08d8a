"""Monte Carlo studies, simulated tests and the bootstrap."""

from .bootstrapping import Bootstrap, bootstrap
from .estimators import Estimator
from .information import expected_information
from .natural import NaturalEstimates
from .results import Study
from .studying import study
from .testing import power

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
