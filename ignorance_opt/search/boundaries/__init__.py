"""Branch and bound on the boundaries between cells, for G-means and for linear rules: see docs/models/boundaries.md.

Types that no rule can part form a *place*. A node of the search gives each pair of cells a box of hyperplanes, and
each place the set of cells that it may still be in. A place with one such cell is *settled*; the others are *open*.
"""
