"""Maximum likelihood and what follows from it."""

from .._core.results import Interval, Status
from .comparison import compare
from .fit_result import Fit
from .frailties import frailties
from .likelihood_ratio import likelihood_ratio_test
from .maximum_likelihood import fit

__all__ = ["Fit", "Interval", "Status", "compare", "fit", "frailties", "likelihood_ratio_test"]
