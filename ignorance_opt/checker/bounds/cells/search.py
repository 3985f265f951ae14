"""Branch and bound over the cell of each point, for cells that are separated by affine functions.

A node has *placed* some points in cells. For each pair of cells it keeps the oriented lines that have no placed point
of either cell strictly on the other's side. They are drawn from the lines through two of the pair's placed points, the
upright line through one (after the shear of `polygons.py`), and the lines with every point on one side.

If a line strictly separates cells g and h, and point p is in g, then some kept line has p strictly on g's side:

- If the pair's placed points span the plane, the affine functions that weakly separate them form a pointed cone. Its
  extreme rays vanish at two of those points. The strict separator is a sum of them, so one of them is positive at p.
- If they lie on one line and p is off it, that line serves.
- Otherwise the upright line through the placed point of h that is nearest to p serves. If h has none, the line with
  every point on g's side does.

So the kept lines say which cells each point may be in. A point that is left with one is *settled*. A cell scores at
least what its settled points do, and uses at least as much of each limit on abstention. Once every point is settled,
the partition counts unless `power.py` proves that no affine functions make it.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from ignorance_opt.checker.bounds.cells.power import impossible
from ignorance_opt.checker.bounds.leaves import ABSTAINING, COUNT, SQUARE, Leaves
from ignorance_opt.checker.bounds.limits import Limits
from ignorance_opt.checker.bounds.task import Bools, Floats, Ints, Task

Line: TypeAlias = tuple[int, int]
"""The points that are strictly on each side of it, as bits."""
_NODES_AT_ONCE, _LINES_REMEMBERED = 64, 200_000


class _Node(NamedTuple):
    placed: tuple[tuple[int, ...], ...]
    lines: dict[tuple[int, int], set[Line]]
    share: float
    """Of the whole search, as a guess."""


class Search:
    def __init__(self, task: Task, at: dict[tuple[int, int], list[int]], ranks: Ints) -> None:
        self.task, self.points, self.ranks = task, list(at), ranks + ranks.T
        self.cells, self.everyone = min(task.settings["cells"], len(at)), (1 << len(at)) - 1
        self.leaves, limits = Leaves(task), Limits(task)
        self.table, self.predicting, self.abstaining = (
            np.array([table[:, types].sum(axis=1) for types in at.values()])
            for table in (self.leaves.table, limits.predicting, limits.abstaining)
        )
        self.most = limits.most
        self.statuses = np.array(list(itertools.product([0.0, 1.0], repeat=self.cells)))
        self.through = functools.lru_cache(_LINES_REMEMBERED)(self._through)
        # Only the choice of a point to place depends on these: one that is far from the placed ones, and costly.
        spans = [(min(axis), max(axis) - min(axis) or 1) for axis in zip(*at, strict=True)]
        x, y = np.array([[(v - low) / span for v, (low, span) in zip(p, spans, strict=True)] for p in at]).T
        self.distance = np.hypot(x - x[:, None], y - y[:, None]).astype(np.float32)
        self.size = self.table[:, SQUARE] + self.table[:, SQUARE].mean() / 2 + 1

    def bound(self, most_nodes: int) -> Fraction | None:
        """None if it takes more nodes than this."""
        pairs = itertools.combinations(range(self.cells), 2)
        waiting = [_Node(((),) * self.cells, {pair: {(self.everyone, 0), (0, self.everyone)} for pair in pairs}, 1.0)]
        least = float(self.leaves.target)
        while waiting and most_nodes > 0:
            self.task.tick(max(0.0, 1 - sum(node.share for node in waiting)))
            nodes, waiting = waiting[-_NODES_AT_ONCE:], waiting[:-_NODES_AT_ONCE]
            most_nodes -= len(nodes)
            allowed = self._allowed(nodes)
            choices = allowed.sum(axis=1)
            scores = self._scores(allowed, allowed & (choices == 1)[:, None])
            for k in np.flatnonzero(choices.all(axis=1) & (scores < least)):
                if choices[k].max() > 1:
                    waiting += self._children(nodes[k], allowed[k], choices[k] > 1)
                elif not impossible([[self.points[p] for p in own] for own in nodes[k].placed], self.task.tick):
                    least = min(least, scores[k])
        return None if waiting else self.leaves.score(least)

    def _through(self, u: int, v: int) -> Line:
        """For u < v. A later point is above the line if it is steeper from u, and an earlier one if less steep."""
        side = np.sign(self.ranks[u] - self.ranks[u, v]) * np.sign(np.arange(len(self.points)) - u)
        above, below = (np.packbits(own, bitorder="little").tobytes() for own in (side > 0, side < 0))
        return int.from_bytes(above, "little"), int.from_bytes(below, "little")

    def _allowed(self, nodes: list[_Node]) -> Bools:
        """By node, cell and point."""
        rows, width = [], (len(self.points) + 7) // 8
        for node in nodes:
            allowed = [self.everyone] * self.cells
            for (g, h), lines in node.lines.items():
                first = second = 0
                for one_side, other_side in lines:
                    first, second = first | one_side, second | other_side
                allowed[g] &= first
                allowed[h] &= second
            rows += [bits.to_bytes(width, "little") for bits in allowed]
        packed = np.frombuffer(b"".join(rows), np.uint8).reshape(len(nodes), self.cells, width)
        return np.unpackbits(packed, axis=2, count=len(self.points), bitorder="little").view(bool)

    def _scores(self, allowed: Bools, settled: Bools) -> Floats:
        """For each node, the least over the choices of the cells that abstain."""
        members, abstains, predicts = settled.astype(float), self.statuses, 1 - self.statuses
        sums = np.moveaxis(members @ self.table, 2, 0)
        sums[COUNT] = allowed @ self.table[:, COUNT]  # A larger count only lowers a leaf's bound.
        errors = np.minimum(self.leaves.predicting(sums), self.leaves.target)
        used = predicts @ (members @ self.predicting) + abstains @ (members @ self.abstaining)
        scores = errors @ predicts.T + sums[ABSTAINING] @ abstains.T
        return np.asarray(np.where((used <= self.most).all(axis=2), scores, np.inf).min(axis=1))

    def _children(self, node: _Node, allowed: Bools, unsettled: Bools) -> Iterator[_Node]:
        """Cells with no placed point are alike, so only the first of them is tried."""
        far = self.distance[list(itertools.chain(*node.placed))].min(axis=0, initial=1)
        p = int(np.where(unsettled, far * self.size, -1).argmax())
        cells = np.flatnonzero(allowed[: sum(map(bool, node.placed)) + 1, p]).tolist()
        upright = (1 << p) - 1, self.everyone >> (p + 1) << (p + 1)
        through = [[self.through(u, p) if u < p else self.through(p, u) for u in own] for own in node.placed]
        for cell in cells:
            placed = tuple((*own, p) if g == cell else own for g, own in enumerate(node.placed))
            bits, lines = [sum(1 << u for u in own) for own in placed], dict(node.lines)
            for g, h in filter(lambda pair: cell in pair, node.lines):
                new = [upright, *through[g], *through[h]]
                candidates = itertools.chain(lines[g, h], new, (line[::-1] for line in new))
                lines[g, h] = {line for line in candidates if not (line[0] & bits[h] or line[1] & bits[g])}
            yield _Node(placed, lines, node.share / len(cells))
