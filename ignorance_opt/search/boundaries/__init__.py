"""Branch and bound on the boundaries between cells, for G-means and for linear rules: see docs/models/boundaries.md.

Types that no rule can part form one *point*. A node of the search gives each pair of cells a box of hyperplanes, and
each point the set of cells that it may still be in. A point with one such cell is *settled*; the others are *open*.
"""
