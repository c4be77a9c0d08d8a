"""One description of a future, and the simulated paths through it that every decision reads."""
