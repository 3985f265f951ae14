"""Sparse linear rules that abstain on a region. `model_class.py` tells the rest of the library about them."""
