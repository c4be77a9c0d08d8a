"""Regression with no assumed baseline, by Cox's partial likelihood."""

from .regression import cox
from .result import CoxFit

__all__ = ["CoxFit", "cox"]
