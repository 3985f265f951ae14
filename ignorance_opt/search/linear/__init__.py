"""Heuristics and bounds for sparse linear rules."""
