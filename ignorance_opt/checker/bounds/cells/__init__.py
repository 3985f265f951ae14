"""The bound for three or more cells. `bound.py` is the place to begin."""
