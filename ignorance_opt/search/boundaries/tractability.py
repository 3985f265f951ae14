"""Which way of splitting nodes is less work. This imports no kernel, so that a route can be chosen at once."""

from __future__ import annotations


def few_places(parameters: int, places: int) -> int:
    """How many open places are assigned one by one, for borders with this many degrees of freedom.

    The work of assigning grows exponentially with the places, and that of boxes with the parameters. Up to the number
    of places at which the two were measured to be equal, all are assigned.
    """
    return places if places <= 6 * parameters + 5 * max(0, parameters - 5) else parameters + 4
