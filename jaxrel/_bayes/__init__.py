"""Bayesian inference: by sampling for any model, and exactly where the prior is conjugate."""

from .chains import Posterior
from .exact import ExactBayes
from .nuts import posterior

__all__ = ["ExactBayes", "Posterior", "posterior"]
