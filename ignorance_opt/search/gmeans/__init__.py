"""Heuristics for G-means."""
