"""Bytes, files and frames to tables."""
