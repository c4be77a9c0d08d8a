"""Baselines, repair effects and frailty."""

from .._core.parameters import bounded, positive, real
from .baseline import AbstractBaseline
from .distributions import (
    BurrXII,
    Chen,
    Exponential,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    LogLogistic,
    LogNormal,
    ParetoII,
    PowerLaw,
    Weibull,
)
from .finite import DelayedS, GoelOkumoto, InflectionS
from .flexible import InitialAge, PiecewiseConstant, Spline, Sum
from .frailty import GammaFrailty, LogNormalFrailty
from .mixing import AbstractFrailty
from .repairs import (
    ARA,
    ARI,
    AbstractRepair,
    BrownProschan,
    Geometric,
    KijimaI,
    KijimaII,
    KijimaMixture,
    Minimal,
    Perfect,
    Reset,
)

__all__ = [
    "ARA",
    "ARI",
    "AbstractBaseline",
    "AbstractFrailty",
    "AbstractRepair",
    "BrownProschan",
    "BurrXII",
    "Chen",
    "DelayedS",
    "Exponential",
    "Gamma",
    "GammaFrailty",
    "GeneralizedGamma",
    "Geometric",
    "GoelOkumoto",
    "Gompertz",
    "InflectionS",
    "InitialAge",
    "KijimaI",
    "KijimaII",
    "KijimaMixture",
    "LogLogistic",
    "LogNormal",
    "LogNormalFrailty",
    "Minimal",
    "ParetoII",
    "Perfect",
    "PiecewiseConstant",
    "PowerLaw",
    "Reset",
    "Spline",
    "Sum",
    "Weibull",
    "bounded",
    "positive",
    "real",
]
