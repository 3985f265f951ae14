"""Whether SCIP or Gurobi should finish a node of branch and price, from the MIQCP in which only open types are free.

The studies have one outcome, no repeated points and no limit on abstention. Times are CPU seconds on one thread. A
solver is charged only for its solve, and not for the model or for the bounds and cuts that it is given.
It has 15 s. Its time, and that of building the model, are shown as multiples of the library's for the same node.
"""

from __future__ import annotations

import itertools
import math
import time
from typing import Any

import numpy as np
import pyomo.core as pyo
from branch_price import study
from common import header, main, row

import ignorance_opt as ig
from ignorance_opt.catalogue.entries import entries
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.formulations.parts import dot
from ignorance_opt.gmeans.branch_price.finish import FEW, Finish
from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.plane import hull
from ignorance_opt.gmeans.branch_price.relaxation import Evaluation, Relaxation, Setting
from ignorance_opt.gmeans.branch_price.search import BranchAndPrice
from ignorance_opt.gmeans.exact import CellSearch
from ignorance_opt.search.boundaries.geometry import box_rows, leading_rows
from ignorance_opt.search.boundaries.simplex import OPTIMAL, minimise
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.contract import Controls, Listener, Stop
from ignorance_opt.solvers.gurobi import Gurobi
from ignorance_opt.solvers.scip import Scip
from ignorance_opt.solvers.translate import translate

LIMIT, GAP = 15.0, 1e-4


class Recorder(BranchAndPrice):
    """Keeps each node that has open types and whose cells are all labelled, with its cutoff."""

    def __init__(self, instance: Instance, monitor: Monitor) -> None:
        super().__init__(instance, CellSearch(instance, monitor).evaluator)
        self.kept: list[tuple[Node, float]] = []

    def cutoff(self) -> float:
        """Just above the incumbent, so that some nodes hold a rule for the solvers to find."""
        return self.monitor.score * (1 + GAP)

    def _children(self, setting: Setting, finish: Finish, popped: Node) -> list[Node]:
        self.setting = setting
        if not popped.unlabelled:
            node = finish.struck(popped, setting.tools.stop)
            self.kept += [(node, self.cutoff())] if node is not None and node.open.any() else []
        return super()._children(setting, finish, popped)


class Subtree(BranchAndPrice):
    """The library's own way on from one node. Like the solvers, it has the cutoff but no incumbent."""

    def __init__(self, recorder: Recorder, ceiling: float) -> None:
        super().__init__(recorder.instance, CellSearch(recorder.instance, Monitor(recorder.instance)).evaluator)
        self.setting, self.points, self.average = recorder.setting, recorder.points, recorder.average
        self.ceiling = ceiling
        self.nodes = 1  # This keeps the primal heuristic out, whose rules need not be the node's.
        self.finish = Finish(self.evaluator, self.points, self.point_of_type)

    def cutoff(self) -> float:
        return min(self.ceiling, super().cutoff())

    def solve(self, node: Node) -> tuple[float, float]:
        """The node's optimum, which is infinite if it is not under the cutoff, and the seconds."""
        self.finish.struck(node, self.setting.tools.stop)
        began, waiting = time.process_time(), [node]
        if self.finish.takes(node):
            self.finish.run(waiting.pop(), self.cutoff)
        while waiting and waiting[0].bound < self.cutoff():
            waiting = sorted(self._children(self.setting, self.finish, waiting[0]) + waiting[1:], key=lambda n: n.bound)
        if self.evaluator.least_undecided(self.cutoff) < self.cutoff():
            raise RuntimeError("A partition under the cutoff was left undecided.")
        return self.monitor.score if self.monitor.score < self.ceiling else math.inf, time.process_time() - began


def define_members(model: Any, node: Node) -> list[dict[int, Any]]:
    """For each cell, whether each of its open types is in it. A type's last cell needs no binary of its own."""
    places = {i: np.flatnonzero(node.allowed[:-1, i]).tolist() for i in np.flatnonzero(node.open).tolist()}
    model.member = pyo.Var([(i, g) for i, cells in places.items() for g in cells[:-1]], domain=pyo.Binary)
    members: list[dict[int, Any]] = [{} for _ in range(node.labelled)]
    for i, (*others, last) in places.items():
        for g in others:
            members[g][i] = model.member[i, g]
        members[last][i] = 1 - sum(model.member[i, g] for g in others)
        if len(others) > 1:
            model.rows.add(members[last][i] >= 0)
    return members


def define_borders(model: Any, node: Node, finish: Finish, members: list[dict[int, Any]]) -> None:
    """Each cell's affine function leads the others at the corners of its settled types, and at its open members.

    The bounds, the rows that confine each border and the big-Ms come from the node's own linear programme.
    """
    sweep, cells = finish.sweeps[node.labelled], range(node.labelled)
    corners = [finish.theirs[hull(finish.grid, node.required[g])[1]] for g in cells]
    sweep.confine(node.allowed[:-1, finish.ours], corners)
    geometry, tightened = sweep.geometry, sweep._workspaces_of(0)[2]
    lp, count = leading_rows(geometry, node.required.argmax(axis=0)[finish.ours], np.concatenate(corners))
    lp.low[:-1], lp.high[:] = tightened.low, np.append(tightened.high, geometry.lead)
    count = box_rows(geometry, sweep.node, lp, count)
    model.function = f = pyo.Var(range(len(lp.x)), bounds=lambda _, j: (lp.low[j], lp.high[j]))
    for k in range(count):
        model.rows.add(dot(lp.rows[k], f.values()) >= lp.limits[k])
    for g, h in itertools.permutations(cells, 2):
        for i, member in members[g].items():
            excess = np.append(np.kron(np.eye(len(cells))[g] - np.eye(len(cells))[h], geometry.x[finish.theirs[i]]), -1)
            solved = minimise(lp._replace(cost=excess + lp.cost), count) == OPTIMAL
            least = excess @ lp.x - 1e-4 if solved else np.minimum(excess * lp.low, excess * lp.high).sum()
            if least < 0:
                model.rows.add(dot(excess, f.values()) >= least * (1 - member))
    if geometry.voronoi:
        model.square = pyo.Var(cells, bounds=(0, None))
        for g in cells:
            model.rows.add(model.square[g] == f[3 * g] ** 2 + f[3 * g + 1] ** 2)
            model.rows.add(model.square[g] + 2 * f[3 * g + 2] == model.square[0])


def define_convexity(model: Any, node: Node, finish: Finish, members: list[dict[int, Any]]) -> None:
    """A type brings into its cell those between it and the settled ones. Rows that follow from others are left out."""
    for required, member in zip(node.required, members, strict=False):
        types, each = list(member), np.arange(len(required))
        brings = np.array([hull(finish.grid, required | (each == i))[0][types] for i in types], dtype=bool)
        brings = brings.reshape(len(types), len(types)) & ~np.eye(len(types), dtype=bool)
        for i, j in np.argwhere(brings & ~(brings @ brings)):
            model.rows.add(member[types[i]] <= member[types[j]])


def define_cost(cell: Any, node: Node, g: int, member: dict[int, Any], setting: Setting, priced: Evaluation) -> None:
    """In average costs. Each error is linear in the mean's `shift` from the middle of its boxes and in its square."""
    points, unit, settled, rows = setting.points, setting.average, node.required[g], cell.model().rows

    def summed(values: Any) -> Any:
        return values[settled].sum() + sum(values[i] * inside for i, inside in member.items())

    def most(values: Any) -> float:
        return max(0.0, values[settled].sum() + np.maximum(values[list(member)], 0).sum())

    ends = [end[0] for box in filter(None, node.choices[g]) for end in (box.low, box.high)]
    low, high = min(ends, default=0.0), max(ends, default=0.0)
    middle, reach, skip = (low + high) / 2, (high - low) / 2, points.skip / unit
    at_low, at_middle, at_high = (points.errors(np.array([mean])) / unit for mean in (low, middle, high))
    least, greatest = points.errors(np.clip(points.mean, low, high)) / unit, np.maximum(at_low, at_high)
    terms = np.column_stack([at_middle, 2 * points.weight * (middle - points.mean[:, 0]) / unit, points.weight / unit])
    cell.cost = pyo.Var(bounds=(0, None))
    cell.predicts = pyo.Var(domain=pyo.Binary, bounds=(int(None not in node.choices[g]), int(bool(ends))))
    if ends:
        cell.shift, cell.square = pyo.Var(bounds=(-reach, reach)), pyo.Var(bounds=(0, reach**2))
        cell.excess, powers = pyo.Var(list(member), bounds=(0, None)), np.array([1, cell.shift, cell.square])
        rows.add(cell.square >= cell.shift**2)
        for i, inside in member.items():
            rows.add(cell.excess[i] >= terms[i] @ powers - greatest[i] + (greatest[i] - least[i]) * inside)
        error = terms[settled].sum(axis=0) @ powers + summed(least * ~settled) + sum(cell.excess.values())
        rows.add(cell.cost >= error - most(at_middle - skip) * (1 - cell.predicts))
        rows.add(summed(points.count) >= points.min_size * cell.predicts)
    if None in node.choices[g]:
        rows.add(cell.cost >= summed(skip) - most(skip - least) * cell.predicts)
    # No cell is under its least reduced cost. These cuts give the solver the node's Lagrangian bound.
    rows.add(cell.cost - summed(priced.multipliers.cover / unit) >= priced.least[g] / unit)


def miqcp(node: Node, subtree: Subtree) -> Any:
    model = pyo.ConcreteModel()
    model.rows = pyo.ConstraintList()
    members = define_members(model, node)
    define_borders(model, node, subtree.finish, members)
    define_convexity(model, node, subtree.finish, members)
    priced = Relaxation(subtree.setting, node).evaluate(subtree.average / 100, math.inf)
    model.cell = pyo.Block(range(node.labelled))
    for g, member in enumerate(members):
        define_cost(model.cell[g], node, g, member, subtree.setting, priced)
    return translate(model, sum(cell.cost for cell in model.cell.values()))


class ScipCutoff(Scip):
    """SCIP takes a cutoff by a call, and not as an option."""

    def _configured(self, options: Any, verbose: bool) -> Any:
        model = super()._configured({name: value for name, value in options.items() if name != "cutoff"}, verbose)
        model.setObjlimit(options["cutoff"])
        return model


def _solved(solver: Any, arrays: Any, cutoff: float, optimum: float, own: float) -> str:
    """Its time as a multiple of the library's. It must agree with the library on the optimum."""
    began, controls = time.process_time(), Controls(time.monotonic() + LIMIT, GAP, options={"cutoff": cutoff})
    outcome = solver.solve(arrays, None, controls, Listener())
    ratio = (time.process_time() - began) / own
    if outcome.stop is Stop.TIME_LIMIT:
        return f"over {ratio:.0f}"
    if outcome.stop not in (Stop.CONVERGED, Stop.INFEASIBLE):
        return "too large" if outcome.stop is Stop.LICENCE else outcome.message
    found = math.inf if outcome.x is None else float(arrays.cost @ outcome.x)
    agrees = math.isclose(found if found < cutoff else math.inf, optimum, rel_tol=GAP)
    return f"{ratio:.3g}" + ("" if agrees else f", but it found {found:.7g} and the library {optimum:.7g}")


def _compare(name: str, instance: Instance) -> None:
    monitor = Monitor(instance, gap=0.0)
    monitor.offer(constant_rule(instance), "constant")
    instance.model_class.search_part.search_start(instance, monitor, "auto")
    recorder = Recorder(instance, monitor)
    recorder.run()
    sizes, unit = np.array([node.open.sum() for node, _ in recorder.kept]), recorder.average
    firsts = [np.flatnonzero(sizes <= most)[:count] for most, count in ((math.inf, 1), (2 * FEW, 1), (FEW, 3))]
    for k in np.unique(np.concatenate(firsts)):
        node, cutoff = recorder.kept[k]
        Subtree(recorder, cutoff).solve(node)  # This loads any kernel that is still missing.
        optimum, own = (subtree := Subtree(recorder, cutoff)).solve(node)
        began, arrays = time.process_time(), miqcp(node, subtree)
        building = time.process_time() - began
        ratios = [_solved(solver, arrays, cutoff / unit, optimum / unit, own) for solver in (ScipCutoff(), Gurobi())]
        row(name, sizes[k], "yes" if optimum < cutoff else "no", len(arrays), own, building / own, *ratios)


def nodes() -> None:
    """The first labelled node, and the first with at most 60 and 30 open types. The last three columns are ratios."""
    header("study", "open types", "a rule under the cutoff", "variables", "seconds", "building", "SCIP", "Gurobi")
    for name in "cells-clear-800-c4", "cells-weak-200-c4-power":
        entry = entries()[name]
        _compare(name, Instance(entry.problem, entry.evidence(), entry.cost))
    for cells, seed in (5, 0), (5, 1), (6, 0):
        _compare(f"clear, {cells} cells, seed {seed}", Instance(ig.GMeans(cells), *study("clear", cells, seed)))


if __name__ == "__main__":
    main(nodes)
