"""What a user has done to a model since it was built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ignorance_opt.solvers.array_model import ArrayModel, Vector


@dataclass(frozen=True)
class Changes:
    built: ArrayModel
    added: ArrayModel
    """The columns as they are now, with the user's rows alone. A built-in row that was rewritten is one of those."""
    scale: Vector
    """What each of those rows was multiplied by."""
    removed: tuple[str, ...]
    """The built-in families of constraints in which a row was switched off, deleted or rewritten."""

    @cached_property
    def in_rows(self) -> NDArray[np.bool_]:
        """The columns that stand in the user's rows or sets."""
        used = self._in_products_or_sets.copy()
        used[self.added.rows.column] = True
        return used

    @cached_property
    def new_domain(self) -> NDArray[np.bool_]:
        """The built-in columns whose bounds or integrality have changed."""
        changed = np.zeros(len(self.added), dtype=bool)
        known = len(self.built)
        for part in ("lower", "upper", "integer"):
            changed[:known] |= getattr(self.added, part)[:known] != getattr(self.built, part)
        return changed

    @property
    def new_priorities(self) -> bool:
        return self.added.priorities != self.built.priorities

    def restrictions(self) -> list[object]:
        """All that was added and can cut off a rule, as arrays and plain values; empty if there is nothing."""
        added = self.added
        if not (len(added.rows) or added.ordered_sets or self.new_domain.any()):
            return []
        entries = [*vars(added.rows).values(), *vars(added.products).values()]
        return [added.lower, added.upper, added.integer, added.ordered_sets, *entries]

    def constrains(self, name: str) -> bool:
        """Whether the user has a row or a bound on a built-in variable."""
        return bool((self.in_rows | self.new_domain)[self._span(name)].any())

    def raised(self, name: str) -> NDArray[np.bool_]:
        """For each entry of a built-in variable, whether a higher value could help to meet a row or bound of theirs."""
        added = self.added
        rows = added.rows
        positive = rows.value > 0
        at_lower = rows.value * added.lower[rows.column]
        at_upper = rows.value * added.upper[rows.column]
        least = np.bincount(rows.row, np.where(positive, at_lower, at_upper), len(rows))
        most = np.bincount(rows.row, np.where(positive, at_upper, at_lower), len(rows))
        helps = np.where(positive, (least < rows.lower)[rows.row], (most > rows.upper)[rows.row])

        raised = self._in_products_or_sets.copy()
        raised[rows.column[helps]] = True
        known = len(self.built)
        raised[:known] |= added.lower[:known] > self.built.lower
        return raised[self._span(name)]

    @cached_property
    def _in_products_or_sets(self) -> NDArray[np.bool_]:
        added = self.added
        used = np.zeros(len(added), dtype=bool)
        used[added.products.first] = True
        used[added.products.second] = True
        used[[column for _, members in added.ordered_sets for column in members]] = True
        return used

    def _span(self, name: str) -> slice:
        return self.built.variables.get(name, slice(0))
