"""Maximisation within bounds, as pure steps that know nothing of models."""
