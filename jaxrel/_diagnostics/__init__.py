"""Is the model right? Mean functions, trend tests, residuals and goodness of fit."""

from .goodness import goodness_of_fit
from .mean_function import mcf
from .rescaling import residuals
from .survival import kaplan_meier
from .trajectories import fitted_mcf
from .trend import trend_test

__all__ = ["fitted_mcf", "goodness_of_fit", "kaplan_meier", "mcf", "residuals", "trend_test"]
