"""G-means formulations."""
