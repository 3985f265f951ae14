"""Branch and bound for trees under declared constraints: see docs/models/constrained-trees.md.

A tree is a flow in the graph of boxes. Dynamic programming on that graph gives the bound, with the limit on groups as
a state and the limits on abstention in the costs, by multipliers. Every branch only deletes leaves or splits.
"""
