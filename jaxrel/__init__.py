"""Statistics of repairable systems on JAX."""

import importlib as _importlib
import typing as _typing

from . import pure as pure
from ._availability.blocks import AbstractBlock
from ._availability.diagrams import Component, KOutOfN, Parallel, Series, availability
from ._availability.observed import ObservedAvailability
from ._bayes import ExactBayes, Posterior, posterior
from ._bayes.exact_posterior import ExactPosterior
from ._calendar.result import CalendarEffects, calendar_effects
from ._core.backend import enable_double_precision as _enable_double_precision
from ._core.errors import DataError, FitWarning, ModelError
from ._core.parameters import change_point, ordered, simplex
from ._core.results import TestResult
from ._core.signatures import hide_annotations as _hide_annotations
from ._data import Fleet
from ._data.history import History
from ._data.units import Units
from ._description import Description, describe
from ._diagnostics import fitted_mcf, goodness_of_fit, kaplan_meier, mcf, residuals, trend_test
from ._diagnostics.change import ChangeTest, change_test
from ._diagnostics.mean_curves import MeanFunction, MeanFunctions
from ._diagnostics.pooling import pooling_test
from ._diagnostics.rescaling import Residuals
from ._diagnostics.step_functions import SurvivalFunction
from ._execution import simulate
from ._forecast.backtest_result import Backtest
from ._forecast.backtesting import backtest
from ._forecast.forecasting import forecast
from ._forecast.result import Forecast
from ._growth.crow_amsaa import Growth, growth
from ._growth.projection import Projection
from ._inference import Fit, Interval, Status, compare, fit, frailties, likelihood_ratio_test
from ._inference.confidence.region import Region
from ._inference.cox import cox
from ._inference.cox.result import CoxFit
from ._inference.quantity import Quantity
from ._maintenance.failure_limit import ReplacementLimit, optimal_limit
from ._maintenance.period import MaintenancePeriod, optimal_maintenance
from ._maintenance.replacement_age import ReplacementAge, optimal_replacement
from ._models import (
    AbstractModel,
    AbstractProcess,
    Causes,
    Lifetime,
    Mixture,
    RepairProcess,
    Terminal,
    TrendRenewal,
    Varying,
    log_likelihood,
)
from ._models.papers import LEYP, Alternating, BivariatePareto, ObservedDegree, Pairs, SheuGriffith
from ._parts import (
    ARA,
    ARI,
    AbstractBaseline,
    AbstractFrailty,
    AbstractRepair,
    BrownProschan,
    BurrXII,
    Chen,
    DelayedS,
    Exponential,
    Gamma,
    GammaFrailty,
    GeneralizedGamma,
    Geometric,
    GoelOkumoto,
    Gompertz,
    InflectionS,
    InitialAge,
    KijimaI,
    KijimaII,
    KijimaMixture,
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
from ._parts.state import RepairState
from ._reading import read_csv
from ._report import report
from ._selection import Selection, select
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
from ._studies.grid import StudyGrid
from ._studies.information import Information
from ._studies.power_of_tests import Power

if _typing.TYPE_CHECKING:
    from . import datasets as datasets
    from . import plot as plot

__version__ = "0.3.0"
__all__ = [
    "ARA",
    "ARI",
    "LEYP",
    "AbstractBaseline",
    "AbstractBlock",
    "AbstractFrailty",
    "AbstractModel",
    "AbstractProcess",
    "AbstractRepair",
    "Alternating",
    "AtFailureProbability",
    "AtIntensity",
    "AtTimes",
    "AtVirtualAge",
    "Backtest",
    "BivariatePareto",
    "Bootstrap",
    "BrownProschan",
    "BurrXII",
    "CalendarEffects",
    "Causes",
    "ChangeTest",
    "Chen",
    "Component",
    "CoxFit",
    "DataError",
    "DelayedS",
    "Description",
    "Design",
    "Estimator",
    "ExactBayes",
    "ExactPosterior",
    "Exponential",
    "Fit",
    "FitWarning",
    "Fleet",
    "Forecast",
    "Gamma",
    "GammaFrailty",
    "GeneralizedGamma",
    "Geometric",
    "GoelOkumoto",
    "Gompertz",
    "Growth",
    "History",
    "InflectionS",
    "Information",
    "InitialAge",
    "Interval",
    "KOutOfN",
    "KijimaI",
    "KijimaII",
    "KijimaMixture",
    "Lifetime",
    "LogLogistic",
    "LogNormal",
    "LogNormalFrailty",
    "MaintenancePeriod",
    "MeanFunction",
    "MeanFunctions",
    "Minimal",
    "Mixture",
    "ModelError",
    "NaturalEstimates",
    "ObservedAvailability",
    "ObservedDegree",
    "Pairs",
    "Parallel",
    "ParetoII",
    "Perfect",
    "Periodic",
    "PiecewiseConstant",
    "Posterior",
    "Power",
    "PowerLaw",
    "Projection",
    "Quantity",
    "Region",
    "RepairProcess",
    "RepairState",
    "ReplacementAge",
    "ReplacementLimit",
    "Reset",
    "Residuals",
    "Selection",
    "Series",
    "SheuGriffith",
    "Spline",
    "Status",
    "Steps",
    "Study",
    "StudyGrid",
    "Sum",
    "SurvivalFunction",
    "Terminal",
    "TestResult",
    "TrendRenewal",
    "Units",
    "Varying",
    "Weibull",
    "availability",
    "backtest",
    "bootstrap",
    "bounded",
    "calendar_effects",
    "change_point",
    "change_test",
    "compare",
    "cox",
    "describe",
    "enable_compilation_cache",
    "expected_information",
    "fit",
    "fitted_mcf",
    "forecast",
    "frailties",
    "goodness_of_fit",
    "growth",
    "kaplan_meier",
    "likelihood_ratio_test",
    "load",
    "log_likelihood",
    "mcf",
    "optimal_limit",
    "optimal_maintenance",
    "optimal_replacement",
    "ordered",
    "pooling_test",
    "positive",
    "posterior",
    "power",
    "read_csv",
    "real",
    "report",
    "residuals",
    "save",
    "select",
    "simplex",
    "simulate",
    "study",
    "trend_test",
]

_enable_double_precision()
_hide_annotations(globals()[name] for name in __all__)


def __getattr__(name: str) -> _typing.Any:
    # Matplotlib is slow to import, so these two load on first use.
    if name in ("plot", "datasets"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
