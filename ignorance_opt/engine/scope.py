"""The class of rules that a bound holds for, in words."""

from __future__ import annotations

from typing import Any

from ignorance_opt.core.errors import counted
from ignorance_opt.core.instance import HALFSPACE_MARGIN, Instance
from ignorance_opt.core.membership import radius_of
from ignorance_opt.core.problems import GMeans, Intervals, Tree
from ignorance_opt.search.tree.grid import Grid


def describe_scope(instance: Instance[Any]) -> str:
    problem = instance.problem
    if isinstance(problem, Tree):
        return f"trees of depth at most {problem.depth} on {Grid(instance).describe()}"
    if isinstance(problem, GMeans):
        return (
            f"at most {counted(problem.cells, f'{problem.geometry} cell')} with centroids in the data's bounding box "
            f"that keep a margin of {problem.margin:g}"
        )
    if isinstance(problem, Intervals):
        return f"all interval rules with at most {counted(problem.max_groups, 'predicting group')}"
    terms = "any number of terms" if problem.max_terms is None else f"at most {counted(problem.max_terms, 'term')}"
    region = "whole sites" if problem.abstain == "site" else f"a halfspace that keeps a margin of {HALFSPACE_MARGIN:g}"
    return f"linear rules with {terms} within radius {radius_of(instance):.6g}, abstaining on {region}"
