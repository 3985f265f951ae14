"""Which covariates a rule may use together, under `max_covariates`, budgets and requirements."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from ignorance_opt.checker.bounds.task import Task
from ignorance_opt.checker.declared import BUDGET_SLACK
from ignorance_opt.checker.study import exact, total


class Columns:
    def __init__(self, task: Task) -> None:
        self._most = task.settings.get("max_covariates")
        self._budgets = task.declared("CovariateBudget")
        self.needs: list[tuple[str, str]] = [(own["column"], own["other"]) for own in task.declared("Requires")]
        """Pairs of which the first may be used only if the second is."""
        for own in task.declared("Together"):
            self.needs += [(one, other) for one in own["columns"] for other in own["columns"] if one != other]
        self.limited = self._most is not None or bool(self._budgets or self.needs)

    def completed(self, used: Iterable[str]) -> set[str]:
        """With all the covariates that they need."""
        found = set(used)
        while lacking := {other for one, other in self.needs if one in found} - found:
            found |= lacking
        return found

    def allow(self, used: Iterable[str]) -> bool:
        """False only if no rule uses all of these, with or without others."""
        found = self.completed(used)
        return (self._most is None or len(found) <= self._most) and all(
            total(exact(cost) for name, cost in own["costs"].items() if name in found)
            <= exact(own["at_most"]) * (1 + BUDGET_SLACK)
            for own in self._budgets
        )

    def largest_sets(self, task: Task, names: Sequence[str]) -> Iterator[list[str]]:
        """Sets of these covariates, such that every allowed set lies within one."""
        stack: list[tuple[list[str], int]] = [([], 0)]
        while stack:
            task.tick()
            chosen, first = stack.pop()
            if self.allow(whole := [*chosen, *names[first:]]):
                if not any(self.allow([*whole, name]) for name in names if name not in whole):
                    yield whole
                continue
            stack.append((chosen, first + 1))
            if self.allow(longer := [*chosen, names[first]]):
                stack.append((longer, first + 1))
