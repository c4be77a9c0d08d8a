"""Draws of the parameters in proportion to the likelihood, for forecasts and decisions."""
