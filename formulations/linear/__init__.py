"""Sparse linear formulations."""
