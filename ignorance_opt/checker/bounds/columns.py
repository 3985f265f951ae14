"""Which covariates a rule may use together, under `max_covariates` or `max_terms`, budgets and requirements."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from ignorance_opt.checker.bounds.task import Task
from ignorance_opt.checker.declared import BUDGET_SLACK
from ignorance_opt.checker.study import exact, total


class Columns:
    def __init__(self, task: Task, owners: Sequence[str]) -> None:
        """`owners` has all the covariates that a rule could use; for a linear rule, that of each term."""
        self._owners, self._usable = owners, set(owners)
        self._task, self._most = task, task.settings.get("max_covariates", task.settings.get("max_terms"))
        self._budgets = task.declared("CovariateBudget")
        self.needs: list[tuple[str, str]] = [(own["column"], own["other"]) for own in task.declared("Requires")]
        """Pairs of which the first may be used only if the second is."""
        for own in task.declared("Together"):
            self.needs += [(one, other) for one in own["columns"] for other in own["columns"] if one != other]
        self.declared = bool(self._budgets or self.needs)

    def completed(self, used: Iterable[str]) -> set[str]:
        """With all the covariates that they need."""
        found = set(used)
        while lacking := {other for one, other in self.needs if one in found} - found:
            found |= lacking
        return found

    def allow(self, positions: Sequence[int]) -> bool:
        """False only if no rule uses all of these positions in `owners`, with or without others."""
        used = {self._owners[j] for j in positions}
        found = self.completed(used)
        if not found <= self._usable or (self._most is not None and len(positions) + len(found - used) > self._most):
            return False
        return all(
            total(exact(cost) for name, cost in own["costs"].items() if name in found)
            <= exact(own["at_most"]) * (1 + BUDGET_SLACK)
            for own in self._budgets
        )

    def largest_sets(self) -> Iterator[list[int]]:
        """Sets of positions, such that every allowed set lies within one."""
        stack: list[tuple[list[int], int]] = [([], 0)]
        while stack:
            self._task.tick()
            chosen, first = stack.pop()
            if self.allow(whole := [*chosen, *range(first, len(self._owners))]):
                if not any(self.allow([*whole, j]) for j in range(first) if j not in whole):
                    yield whole
                continue
            stack.append((chosen, first + 1))
            if self.allow([*chosen, first]):
                stack.append(([*chosen, first], first + 1))
