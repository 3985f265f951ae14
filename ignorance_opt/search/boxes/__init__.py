"""Boxes of hyperplanes and their lower bounds, in NumPy. `boxes` and the shortlist of supports use them."""
