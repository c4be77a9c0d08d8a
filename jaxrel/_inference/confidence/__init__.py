"""Confidence intervals and regions: Wald, profile, robust and calibrated."""
