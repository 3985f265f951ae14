"""Boxes of hyperplanes and their floors, in NumPy. The formulation `boxes` and the shortlist of supports use them."""
