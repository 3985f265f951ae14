"""Boxes of hyperplanes and their lower bounds, in NumPy. The formulation `boxes` and the shortlist of supports use them."""
