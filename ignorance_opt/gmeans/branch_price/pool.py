"""The columns that the master knows for one cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ignorance_opt.gmeans.branch_price.pricing import Box, Column, Multipliers, Pricer
from ignorance_opt.util.arrays import Array, Bools, Floats


def packed(members: Bools, abstains: Bools) -> Array:
    return np.packbits(np.column_stack([members, abstains]), axis=1)


class Pool:
    """Arrays with a row per column. A column's cost is taken at the nearest mean that the cell may still have."""

    def __init__(self, pricer: Pricer, choices: Sequence[Box | None], open_points: Bools, coupling: Floats) -> None:
        self.pricer, self.open_points = pricer, open_points
        self.choices, self.coupling = choices, coupling
        points = pricer.points
        self.members = np.zeros((0, len(points)), dtype=bool)
        self.abstains = np.zeros(0, dtype=bool)
        self.means = np.zeros((0, points.mean.shape[1]))
        self.entries = np.zeros((0, np.count_nonzero(open_points) + len(points.limits)), np.float32)
        """By how much the reduced cost falls with the multiplier of each open point, and of each limit."""
        self.reduced = np.zeros(0)
        self.weights = np.zeros(0)
        """In the master's last fractional solution."""
        self._names: list[bytes] = []

    def __len__(self) -> int:
        return len(self.reduced)

    def unpack(self, columns: Array, multipliers: Multipliers) -> None:
        bits = np.unpackbits(columns, axis=1, count=len(self.open_points) + 1).astype(bool)
        members, abstains, points = bits[:, :-1], bits[:, -1], self.pricer.points
        fits = ~(members & ~self.pricer.allowed | ~members & self.pricer.required).any(axis=1)
        fits &= np.where(abstains, None in self.choices, np.einsum("ki,i->k", members, points.count) >= points.min_size)
        fits &= abstains | any(self.choices)
        self.add([Column(*column) for column in zip(members[fits], abstains[fits], strict=True)], multipliers)

    def add(self, columns: Sequence[Column], multipliers: Multipliers) -> None:
        known = set(self._names)
        named = {np.packbits(c.members).tobytes() + repr((bool(c.abstains), c.per_type)).encode(): c for c in columns}
        named = {name: column for name, column in named.items() if name not in known}
        if not named:
            return
        points, new = self.pricer.points, list(named.values())
        members, abstains = np.array([c.members for c in new]), np.array([c.abstains for c in new])
        weights = members * points.weight
        means = np.einsum("ki,iq->kq", weights, points.mean) / np.maximum(weights.sum(axis=1), 1e-300)[:, None]
        if boxes := [box for box in self.choices if box is not None]:
            nearest = np.clip(means[:, None], [box.low for box in boxes], [box.high for box in boxes])
            means = nearest[np.arange(len(new)), ((nearest - means[:, None]) ** 2).sum(axis=2).argmin(axis=1)]
        means = np.array([mean if c.mean is None else c.mean for c, mean in zip(new, means, strict=True)])
        errors = points.errors(means[:, None])
        counted = np.einsum("ki,li->kl", members & abstains[:, None], points.rows)
        reduced = (members * (np.where(abstains[:, None], points.skip, errors) - multipliers.cover)).sum(axis=1)
        reduced += counted @ multipliers.limits
        reduced += [c.per_type * (points.min_size - points.count @ c.members) for c in new]
        self._names += named
        self.members, self.abstains = np.vstack([self.members, members]), np.append(self.abstains, abstains)
        self.means, self.reduced = np.vstack([self.means, means]), np.append(self.reduced, reduced)
        entries = np.column_stack([members[:, self.open_points], members @ self.coupling.T - counted])
        self.entries = np.vstack([self.entries, entries], dtype=np.float32)
        self.weights = np.append(self.weights, np.zeros(len(new)))

    def trim(self, most: int) -> None:
        """Keep the columns of least reduced cost."""
        if len(self) > most:
            kept = np.sort(np.argsort(self.reduced, kind="stable")[:most])
            self._names = [self._names[k] for k in kept]
            self.members, self.abstains, self.means = self.members[kept], self.abstains[kept], self.means[kept]
            self.entries, self.reduced, self.weights = self.entries[kept], self.reduced[kept], self.weights[kept]

    def shares(self) -> Floats:
        """How much of each point the fractional solution puts in this cell."""
        return np.asarray(np.einsum("k,ki->i", self.weights, self.members))

    def sample(self, count: int, rng: np.random.Generator) -> list[Box | None]:
        """What some columns do, drawn by their weights, evenly over the means. Each mean is a box of no width."""
        order = np.lexsort((self.means[:, 0], self.abstains))
        running = np.cumsum(self.weights[order])
        if not len(self) or running[-1] <= 0:
            return []
        drawn = order[np.unique(np.searchsorted(running, (np.arange(count) + rng.random()) / count * running[-1]))]
        boxes = [Box(self.means[k], self.means[k]) for k in drawn if not self.abstains[k]]
        return [*boxes, *[None] * bool(self.abstains[drawn].any())]
