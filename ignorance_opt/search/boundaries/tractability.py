"""Which way of splitting nodes is less work. This imports no kernel, so that a route can be chosen at once."""

from __future__ import annotations


def few_points(parameters: int, points: int) -> int:
    """How many open points are assigned one by one, for borders with this many degrees of freedom.

    The work of assigning grows exponentially with the points, and that of boxes with the parameters. Up to the number
    of points at which the two were measured to be equal, all are assigned.
    """
    return points if points <= 6 * parameters + 5 * max(0, parameters - 5) else parameters + 4
