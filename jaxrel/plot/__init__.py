"""Plots, on Matplotlib. Each function takes `ax`, or makes a figure, and returns the axes."""

from .._core.signatures import hide_annotations as _hide_annotations
from ._calendar import calendar_effects
from ._decisions import backtest, cost_curve, forecast
from ._description import pareto, periods
from ._draws import posterior, study
from ._growth import duane
from ._histories import events, intensity, mcf, virtual_age
from ._lifetimes import probability
from ._likelihood import profile, region, surface
from ._residuals import residuals

__all__ = [
    "backtest",
    "calendar_effects",
    "cost_curve",
    "duane",
    "events",
    "forecast",
    "intensity",
    "mcf",
    "pareto",
    "periods",
    "posterior",
    "probability",
    "profile",
    "region",
    "residuals",
    "study",
    "surface",
    "virtual_age",
]

_hide_annotations(globals()[name] for name in __all__)
