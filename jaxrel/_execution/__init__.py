"""Running the pure functions on real data: shapes, compilation, threads, devices and hosts."""

from .simulating import simulate

__all__ = ["simulate"]
