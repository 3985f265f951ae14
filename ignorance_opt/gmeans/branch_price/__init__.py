"""Branch and price for G-means in a plane: see docs/models/branch-and-price.md.

Every cell of a rule holds just the points in some convex polygon. Such a set of points, with what it does, is a
*column*. Dualising "each point is in one cell" leaves each cell to find its column of least reduced cost.
"""
