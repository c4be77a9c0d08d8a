"""Priors, posteriors and Bayes estimators."""

__all__: list[str] = []
