"""The Lagrangian relaxation of one node: its bound at given multipliers, better multipliers, and what they fix.

Every rule of the node scores at least the sum of the points' multipliers, less the limits times theirs, plus each
cell's least reduced cost. An unlabelled cell may be empty, so it adds at most zero.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ignorance_opt.gmeans.branch_price.master import Master, solve_master
from ignorance_opt.gmeans.branch_price.node import Node
from ignorance_opt.gmeans.branch_price.points import Points
from ignorance_opt.gmeans.branch_price.pool import Pool, packed
from ignorance_opt.gmeans.branch_price.pricing import ROUNDING, Box, Multipliers, Priced, Pricer
from ignorance_opt.util.arrays import Bools, Floats, Ints

_ITERATIONS = 30
_POOL, _HANDED_ON = 150, 60
"""The columns per cell that the master keeps, and that a node's children begin with."""
_MOST_BOXES, _HALVED_AT_ONCE = 400, 8
_SEGMENTS_FOR_THREADS = 20_000


@dataclass(frozen=True)
class Tools:
    rng: np.random.Generator
    map: Callable[[Callable[[int], Priced], Iterable[int]], Iterable[Priced]]
    """Perhaps on several threads."""
    stop: Ints
    """Its one entry turns 1 at the deadline."""

    def expired(self) -> bool:
        return bool(self.stop[0])


@dataclass(frozen=True)
class Setting:
    """What all nodes of a search share."""

    points: Points
    average: float
    """What a point pays in a good rule, on average."""
    steps: Floats
    """Of the proximal term, for each point and then each limit."""
    coupling: Floats
    """A row per limit: how the points' multipliers follow its own, so that abstaining columns stay in balance."""
    tools: Tools


@dataclass(frozen=True)
class Evaluation:
    multipliers: Multipliers
    bound: float
    least: list[float]
    """The lower bound on each row's reduced cost."""
    priced: list[list[Priced]]


def _loose(priced: Sequence[Priced], known: float, tolerance: float) -> list[Box]:
    """The lowest boxes that might hold a column which beats every known one by the tolerance."""
    target = min(known, *(one.at_middle for one in priced)) - tolerance
    loose = [one for one in priced if one.bound < min(target, one.at_middle - tolerance / 4)]
    boxes = [one.box for one in sorted(loose, key=lambda one: one.bound) if one.box is not None]
    return boxes[:_HALVED_AT_ONCE] if len(priced) < _MOST_BOXES else []


class Relaxation:
    def __init__(self, setting: Setting, node: Node) -> None:
        self.setting = setting
        self.node = node
        self.tools, points = setting.tools, setting.points
        self.multipliers, self.open = node.multipliers, node.open
        self.copies = [1] * node.labelled + [node.unlabelled] * bool(node.unlabelled)
        variance = setting.average * len(points) / max(float(points.weight.sum()), 1e-300)
        self.pricers = [Pricer(points, node.required[g], node.allowed[g], variance) for g in range(len(self.copies))]
        self.pools = [
            Pool(pricer, node.choices[g], self.open, setting.coupling * self.open)
            for g, pricer in enumerate(self.pricers)
        ]
        for pool, columns in zip(self.pools, node.columns, strict=False):
            pool.unpack(columns, self.multipliers)

    def _constant(self) -> float:
        points, (cover, limits) = self.setting.points, self.multipliers
        size = np.abs(cover).sum() + limits @ np.abs(points.limits)
        return float(cover.sum() - limits @ points.limits - ROUNDING * size - points.rounding)

    def _known(self) -> list[float]:
        """The least reduced cost of a known column, for each row."""
        floors = [math.inf] * self.node.labelled + [0.0]
        return [float(pool.reduced.min(initial=most)) for pool, most in zip(self.pools, floors, strict=False)]

    @property
    def estimate(self) -> float:
        """The bound if no column were better than the known ones."""
        return self._constant() + float(np.dot(self.copies, self._known()))

    def _price(self, jobs: Sequence[tuple[int, Box | None]], enough: Sequence[float]) -> list[list[Priced]]:
        """Price each choice for its row, as long as there is time, and keep the columns."""

        def price(k: int) -> Priced:
            g, box = jobs[k]
            if self.tools.expired():
                return Priced(box, -math.inf, math.inf, [])
            return self.pricers[g].price(box, self.multipliers, enough[g])

        large = len(jobs) > 1 and max(len(pricer.segments) for pricer in self.pricers) > _SEGMENTS_FOR_THREADS
        priced = list((self.tools.map if large else map)(price, range(len(jobs))))
        rows = [[one for one, (g, _) in zip(priced, jobs, strict=True) if g == row] for row in range(len(self.pools))]
        for pool, row in zip(self.pools, rows, strict=True):
            pool.add([column for one in row for column in one.columns], self.multipliers)
        return rows

    def evaluate(self, tolerance: float, cutoff: float) -> Evaluation:
        """The bound at the present multipliers, to within about `tolerance` for each cell, by halving boxes."""
        rows = range(len(self.pools))
        room = math.inf
        if all(map(len, self.pools)):
            room = max(cutoff - self.estimate, 0.0) + tolerance * sum(self.copies)
        enough = [known + room for known in self._known()]
        priced = self._price([(g, box) for g in rows for box in self.node.choices[g]], enough)
        while True:
            least = [min(one.bound for one in priced[g]) for g in rows]
            if self.node.unlabelled:
                least[-1] = min(least[-1], 0.0)
            bound = math.inf if math.inf in least else self._constant() + float(np.dot(self.copies, least))
            loose = [_loose(row, known, tolerance) for row, known in zip(priced, self._known(), strict=True)]
            jobs = [(g, half) for g in rows for box in loose[g] for half in box.halves()]
            if not jobs or bound >= cutoff or self.tools.expired():
                return Evaluation(self.multipliers, bound, least, priced)
            halves = self._price(jobs, enough)
            if self.tools.expired():
                return Evaluation(self.multipliers, bound, least, priced)
            priced = [[one for one in priced[g] if one.box not in loose[g]] + halves[g] for g in rows]

    def move(self, temperature: float, step: float) -> None:
        """Go to the multipliers that the master proposes."""
        points, pools, (cover, limits) = self.setting.points, self.pools, self.multipliers
        count = np.count_nonzero(self.open)
        empty = int(self.node.unlabelled > 0)
        entries = np.vstack([*(pool.entries for pool in pools), np.zeros((empty, count + len(limits)), np.float32)])
        first = np.cumsum([0, *map(len, pools)])
        first[-1] += empty
        if (np.diff(first) == 0).any():
            return
        unit = self.setting.average
        master = Master(
            entries,
            np.concatenate([*(pool.reduced for pool in pools), np.zeros(empty)]) / unit,
            first,
            np.array(self.copies, dtype=float),
            np.append(np.ones(count), self.setting.coupling @ self.open - points.limits),
            step * self.setting.steps[np.append(self.open, np.ones(len(limits), dtype=bool))],
            np.append(np.full(count, -1e30), -limits / unit),
            temperature,
        )
        change, weights = solve_master(master, _ITERATIONS)
        change *= unit
        cover = cover.copy()
        cover[self.open] += change[:count] + (change[count:] @ self.setting.coupling)[self.open]
        self.multipliers = Multipliers(cover, np.maximum(limits + change[count:], 0.0))
        for g, pool in enumerate(pools):
            pool.reduced -= np.einsum("kj,j->k", pool.entries, change)
            pool.weights = weights[first[g] : first[g] + len(pool)]
            pool.trim(_POOL * self.copies[g])

    def generate(self) -> None:
        """Look for better columns, but only at the means of some that the master uses."""
        rng = self.tools.rng
        jobs = [(g, box) for g, pool in enumerate(self.pools) for box in pool.sample(self.copies[g], rng)]
        self._price(jobs, [math.inf] * len(self.pools))

    def handed_on(self, evaluation: Evaluation, cutoff: float) -> Node:
        """The node with this bound, the best columns, and only the choices that a rule under the cutoff can make."""
        room, node = cutoff - evaluation.bound, self.node
        choices = [
            tuple(one.box for one in row if one.bound < least + room)
            for row, least in zip(evaluation.priced, evaluation.least, strict=True)
        ]
        best = [
            np.argsort(pool.reduced, kind="stable")[: _HANDED_ON * n]
            for pool, n in zip(self.pools, self.copies, strict=True)
        ]
        columns = [packed(pool.members[kept], pool.abstains[kept]) for pool, kept in zip(self.pools, best, strict=True)]
        return dataclasses.replace(
            node,
            choices=(*choices, *node.choices[len(choices) :]),
            multipliers=evaluation.multipliers,
            columns=(*columns, *node.columns[len(columns) :]),
            bound=max(node.bound, evaluation.bound),
        )

    def fixed(self, evaluation: Evaluation, cutoff: float) -> Bools:
        """Reduced-cost fixing: in a rule under the cutoff, no cell exceeds its least reduced cost by the gap."""
        room, allowed = cutoff - evaluation.bound, self.node.allowed.copy()
        for g, (pricer, row, least) in enumerate(zip(self.pricers, evaluation.priced, evaluation.least, strict=True)):
            if self.tools.expired() or self.copies[g] > 1:  # Several cells alike seldom leave a point out.
                break
            live = [one for one in row if one.bound < least + room]
            in_some, in_all = pricer.within(live, evaluation.multipliers, least + room)
            allowed[g] &= in_some
            if g < self.node.labelled:
                allowed &= ~in_all | (np.arange(len(allowed)) == g)[:, None]
        return allowed
