"""Maximisation within bounds, as pure steps. It knows no model."""
