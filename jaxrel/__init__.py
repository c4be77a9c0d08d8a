"""Statistics of repairable systems on JAX."""

import importlib as _importlib
import typing as _typing

from ._bayes import ExactBayes, Posterior, posterior
from ._core.backend import enable_double_precision as _enable_double_precision
from ._core.errors import DataError, FitWarning, ModelError
from ._data import Fleet
from ._decisions import forecast, optimal_limit, optimal_maintenance
from ._diagnostics import fitted_mcf, goodness_of_fit, mcf, residuals, trend_test
from ._execution import simulate
from ._inference import Fit, Interval, Status, compare, fit, frailties, likelihood_ratio_test
from ._models import AbstractModel, RepairProcess, log_likelihood
from ._models.papers import LEYP, Alternating, BivariatePareto, ObservedDegree, Pairs, SheuGriffith
from ._parts import (
    ARA,
    ARI,
    AbstractBaseline,
    AbstractRepair,
    BrownProschan,
    BurrXII,
    Chen,
    Exponential,
    Gamma,
    GammaFrailty,
    GeneralizedGamma,
    Geometric,
    Gompertz,
    InitialAge,
    KijimaI,
    KijimaII,
    LogLogistic,
    LogNormal,
    LogNormalFrailty,
    Minimal,
    ParetoII,
    Perfect,
    PiecewiseConstant,
    PowerLaw,
    Reset,
    Spline,
    Sum,
    Weibull,
    bounded,
    positive,
    real,
)
from ._reading import read_csv
from ._report import report
from ._simulation import (
    AtFailureProbability,
    AtIntensity,
    AtTimes,
    AtVirtualAge,
    Design,
    Periodic,
    Steps,
)
from ._storage import enable_compilation_cache, load, save
from ._studies import (
    Bootstrap,
    Estimator,
    NaturalEstimates,
    Study,
    bootstrap,
    expected_information,
    power,
    study,
)

if _typing.TYPE_CHECKING:
    from . import datasets as datasets
    from . import plot as plot

__version__ = "0.1.0"
__all__ = [
    "ARA",
    "ARI",
    "LEYP",
    "AbstractBaseline",
    "AbstractModel",
    "AbstractRepair",
    "Alternating",
    "AtFailureProbability",
    "AtIntensity",
    "AtTimes",
    "AtVirtualAge",
    "BivariatePareto",
    "Bootstrap",
    "BrownProschan",
    "BurrXII",
    "Chen",
    "DataError",
    "Design",
    "Estimator",
    "ExactBayes",
    "Exponential",
    "Fit",
    "FitWarning",
    "Fleet",
    "Gamma",
    "GammaFrailty",
    "GeneralizedGamma",
    "Geometric",
    "Gompertz",
    "InitialAge",
    "Interval",
    "KijimaI",
    "KijimaII",
    "LogLogistic",
    "LogNormal",
    "LogNormalFrailty",
    "Minimal",
    "ModelError",
    "NaturalEstimates",
    "ObservedDegree",
    "Pairs",
    "ParetoII",
    "Perfect",
    "Periodic",
    "PiecewiseConstant",
    "Posterior",
    "PowerLaw",
    "RepairProcess",
    "Reset",
    "SheuGriffith",
    "Spline",
    "Status",
    "Steps",
    "Study",
    "Sum",
    "Weibull",
    "bootstrap",
    "bounded",
    "compare",
    "enable_compilation_cache",
    "expected_information",
    "fit",
    "fitted_mcf",
    "forecast",
    "frailties",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "load",
    "log_likelihood",
    "mcf",
    "optimal_limit",
    "optimal_maintenance",
    "positive",
    "posterior",
    "power",
    "read_csv",
    "real",
    "report",
    "residuals",
    "save",
    "simulate",
    "study",
    "trend_test",
]

_enable_double_precision()


def __getattr__(name: str) -> _typing.Any:
    # Matplotlib is slow to import, so these two load on first use.
    if name in ("plot", "datasets"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
