"""Fitted rules, one class per problem class."""

from ignorance_opt.core.rules.base import PiecewiseRule, Rule
from ignorance_opt.core.rules.gmeans import GMeansRule
from ignorance_opt.core.rules.intervals import IntervalsRule
from ignorance_opt.core.rules.linear import Halfspace, LinearRule, Sites
from ignorance_opt.core.rules.tree import Node, Split, TreeRule

__all__ = [
    "GMeansRule",
    "Halfspace",
    "IntervalsRule",
    "LinearRule",
    "Node",
    "PiecewiseRule",
    "Rule",
    "Sites",
    "Split",
    "TreeRule",
]
