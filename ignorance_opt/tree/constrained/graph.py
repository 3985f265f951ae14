"""The graph of all the boxes that a tree can reach, and the parts of it that are left at the nodes of a search."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ignorance_opt.core.side_constraints import SHARE_TOLERANCE
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.tree.constrained.comparisons import Leaves, delete, solve_two_levels
from ignorance_opt.tree.constrained.passes import Arcs, compact
from ignorance_opt.tree.search.box_space import BoxSpace
from ignorance_opt.tree.search.exact import Stopped
from ignorance_opt.tree.search.grid import Grid
from ignorance_opt.tree.search.leaf_scores import LeafScores
from ignorance_opt.util.arrays import Array, Bools, Floats, Ints, distinct_rows

_CHUNK = 1 << 19
"""How many entries of masks are unpacked at a time."""
_RANK_TOLERANCE = 1e-13


def packed(masks: Bools) -> Array:
    """The last axis as 64-bit words."""
    octets = np.packbits(masks, axis=-1)
    padded = np.zeros((*octets.shape[:-1], 8 * max(1, math.ceil(octets.shape[-1] / 8))), dtype=np.uint8)
    padded[..., : octets.shape[-1]] = octets
    return padded.view(np.uint64)


def unpacked(words: Array, count: int) -> Bools:
    return np.unpackbits(words.view(np.uint8), axis=-1, count=count).view(bool)


class Subgraph(NamedTuple):
    """Boxes in an order in which every arc leads to later ones."""

    arcs: Arcs
    box: Ints
    """Each one's number in the whole graph."""
    predict: Floats
    abstain: Floats
    """What each scores as a leaf; infinite where that is ruled out."""

    def only(self, kept: Bools, root: int = 0) -> tuple[Subgraph, Ints]:
        """What these arcs reach from a box, and the position here of each box of that."""
        size = np.count_nonzero(kept)
        out = Arcs(np.empty(len(self.box) + 1, np.int64), *(np.empty(size, np.uint32) for _ in range(3)))
        number = np.full(len(self.box), -1, np.int32)
        number[root] = 0
        at = np.empty(len(self.box), np.int64)
        at = at[: compact(self.arcs, kept, number, at, out)]
        arcs = Arcs(out.first[: len(at) + 1].copy(), *(part[: out.first[len(at)]] for part in out[1:]))
        return Subgraph(arcs, self.box[at], self.predict[at], self.abstain[at]), at


class BoxGraph:
    """It is built level by level. Raises `Stopped` at the deadline.

    Attributes
    ----------
    leaves : Leaves
        Each box's bins and, if leaves are compared, its means.
    least : array
        A lower bound on the score of each box's monotone subtrees, which searches raise.
    counts, loadings : array
        `counts @ loadings` is what each box counts towards each limit on abstention. Parity among k groups has
        k (k - 1) limits, but needs only k - 1 columns of counts.
    """

    def __init__(self, grid: Grid, monitor: Monitor, splits: Ints) -> None:
        """It has the trees on these of the grid's splits."""
        self.grid = grid
        self.splits = splits
        self.monitor = monitor
        self.pool = ThreadPoolExecutor(monitor.threads)
        """Its threads start when they are first needed, and end with the graph."""
        self.space = BoxSpace(grid)
        self.loadings, basis = _factored(grid.instance.status_limits[0])
        self.limits = grid.instance.status_limits[1] + SHARE_TOLERANCE
        self._leaf_scores = LeafScores(grid, basis)
        self._left = grid.goes_left(grid.everyone, self.splits)
        self._side_atoms = packed(np.stack([self._left.T, ~self._left.T], axis=1))
        sides = [self.space.sides(split) for split in self.splits.tolist()]
        self._side_words = packed(np.reshape(sides, (len(sides), 2, len(self.space.whole))).astype(bool))

        words = [packed(self.space.whole[None])]
        atoms = packed(np.ones((1, len(grid.bins)), dtype=bool))
        leaves = [self._leaves(atoms)]
        tails, taken, heads = [np.empty(0, np.uint32)], [np.empty(0, np.uint32)], [np.empty((0, 2), np.uint32)]
        for level in range(grid.depth):
            tail, k = self._open_splits(atoms, level)
            if not len(tail):
                break
            children = (words[-1][tail, None] & self._side_words[k]).reshape(2 * len(tail), -1)
            firsts, head = distinct_rows(children)
            earlier = sum(map(len, words))
            tails.append((earlier - len(words[-1]) + tail).astype(np.uint32))
            taken.append(self.splits[k].astype(np.uint32))
            heads.append((earlier + head).astype(np.uint32).reshape(-1, 2))
            words.append(children[firsts])
            del children, head
            parents, made = atoms, []
            for part in self._chunks(len(firsts)):
                arc, side = np.divmod(firsts[part], 2)
                atoms = parents[tail[arc]] & self._side_atoms[k[arc], side]
                leaves.append(self._leaves(atoms))
                made.append(atoms[: len(atoms) * (level + 1 < grid.depth)].copy())
            atoms = np.vstack(made)

        bins = np.vstack(words)
        predict, abstain, self.counts, means = (np.concatenate(part) for part in zip(*leaves, strict=True))
        if not grid.may_be_root(None):
            predict[0] = abstain[0] = np.inf
        left, right = np.ascontiguousarray(np.vstack(heads).T)
        first = np.searchsorted(np.concatenate(tails), np.arange(len(predict) + 1))
        self.whole = Subgraph(
            Arcs(first, np.concatenate(taken), left, right), np.arange(len(predict)), predict, abstain
        )
        spans = [np.isin(np.arange(len(self.space.whole)), np.r_[span]) for span in self.space.spans.values()]
        covariates = packed(np.reshape(spans, (len(spans), len(self.space.whole))).astype(bool))
        self.leaves = Leaves(bins, self._above(bins) if grid.ordered else bins, means, covariates)
        self.least = np.zeros(len(predict))
        self._firsts = np.cumsum([0, *map(len, words)])
        """The first box of each level."""
        if grid.ordered:
            self.solve_last_levels()

    def _above(self, bins: Array) -> Array:
        count = len(self.space.whole)
        return np.vstack([packed(self.space.reach(unpacked(bins[part], count), 1)) for part in self._chunks(len(bins))])

    def solve_last_levels(self) -> None:
        """Set `least` to the optimum for every box with at most two levels left."""
        whole, firsts = self.whole, self._firsts
        self.least[firsts[-2] :] = np.minimum(whole.predict, whole.abstain)[firsts[-2] :]
        most = 2 + 3 * len(self.splits)
        workspaces = np.empty((2, most)), np.empty((2, most, 2), np.int64)
        boxes = np.arange(firsts[max(0, len(firsts) - 4)], firsts[-2])[::-1]
        for part in self._chunks(len(boxes), most**2):
            solve_two_levels(
                self.leaves, whole.arcs, whole.predict, whole.abstain, boxes[part].copy(), self.least, *workspaces
            )

    def _chunks(self, count: int, size: int = 0) -> Iterator[slice]:
        step = 1 + _CHUNK // max(len(self.grid.bins), len(self.splits), size)
        for at in range(0, count, step):
            if self.monitor.expired:
                raise Stopped
            yield slice(at, at + step)

    def _leaves(self, atoms: Array) -> tuple[Floats, Floats, Floats, Floats]:
        grid = self.grid
        masks: Array = unpacked(atoms, len(grid.bins)).astype(np.float64)
        _, predict, abstain, counts = self._leaf_scores(masks, grid.everyone)
        abstain[(counts @ self.loadings > grid.share_room).any(axis=1)] = np.inf
        predict[:] = predict if grid.instance.most_groups else np.inf
        means = self.space.mean_ranges(masks, grid.everyone) if grid.ordered else np.empty((len(masks), 2, 0))
        return predict, abstain, counts.copy(), means

    def _open_splits(self, atoms: Array, level: int) -> tuple[Ints, Ints]:
        """Each box of a level, with the position of each split that leaves room for a leaf on both sides."""
        grid = self.grid
        counting = (np.column_stack([self._left, np.ones(len(grid.bins))]) * grid.count[:, None]).astype(np.float32)
        feature = grid.feature[self.splits]
        follows = (np.diff(feature, prepend=-1) == 0) & ~grid.categorical[feature] & (not grid.ordered)
        allowed = grid.may_be_root(self.splits) | (level > 0)
        found = []
        for part in self._chunks(len(atoms)):
            sizes = unpacked(atoms[part], len(grid.bins)).astype(np.float32) @ counting
            left, right = sizes[:, :-1], sizes[:, -1:] - sizes[:, :-1]
            repeated = follows & (np.diff(left, prepend=-1) == 0)
            found.append((np.minimum(left, right) >= grid.smallest_leaf) & ~repeated & allowed)
        tail, position = np.nonzero(np.vstack(found))
        return tail, position

    def bins(self, boxes: Ints) -> Bools:
        return unpacked(self.leaves.bins[boxes], len(self.space.whole))

    def deleter(self, part: Subgraph) -> Callable[..., Subgraph]:
        """A function that gives a subgraph less the leaves that "predict", or that "abstain", of those `delete` picks.

        The boxes are gathered once, as that takes longer than testing them.
        """
        bins = self.leaves.bins.take(part.box, axis=0)
        leaves = Leaves(bins, bins, self.leaves.means.take(part.box, axis=0), self.leaves.covariates)

        def without(
            status: str, region: Bools, outcome: int = -1, low: float = -np.inf, high: float = np.inf
        ) -> Subgraph:
            scores = getattr(part, status).copy()
            delete(leaves, packed(region[None]), outcome, low, high, scores)
            return part._replace(**{status: scores})

        return without


def _factored(rows: Floats) -> tuple[Floats, Floats]:
    """Loadings and a basis, with rows = loadings.T @ basis."""
    if not len(rows):
        return np.empty((0, 0)), rows
    _, values, basis = np.linalg.svd(rows, full_matrices=False)
    basis = basis[values > _RANK_TOLERANCE * values[0]]
    return np.ascontiguousarray(basis @ rows.T), basis
