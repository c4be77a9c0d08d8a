"""Reliability growth in a development test: the Crow-AMSAA model and its projections."""
