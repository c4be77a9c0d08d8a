"""Availability and reliability of units and block diagrams, modelled or observed."""
