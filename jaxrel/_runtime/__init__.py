"""Compiled programs and their caches, threads, and running under a user's sharding."""
