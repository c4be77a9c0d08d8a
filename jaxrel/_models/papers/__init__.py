"""Models from particular papers."""

from ..._data.pairs import Pairs
from ..._parts.observed import Alternating, ObservedDegree
from .bivariate_pareto import BivariatePareto
from .leyp import LEYP
from .sheu_griffith import SheuGriffith

__all__ = ["LEYP", "Alternating", "BivariatePareto", "ObservedDegree", "Pairs", "SheuGriffith"]
