"""Simulation, the fit and its intervals as pure functions of arrays."""
