"""The limits on abstention, as rows that add up over a rule's regions.

Each is of the form: the sum of a[i] over the abstained types is at most b. A negative a[i] is moved to the other side,
as the same amount for predicting that type. So every region uses a non-negative amount of every limit, and a part of a
rule that is over a limit rules out the whole. Amounts are rounded down, so a rule that `check` accepts meets the rows.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from ignorance_opt.checker.bounds.task import Floats, Task, rounded_down
from ignorance_opt.checker.declared import meeting
from ignorance_opt.checker.study import SHARE_SLACK, Vector, exact, total

WHOLE_SHARE = Fraction(2**32)
_MOST_SITES, _MOST_GROUPS_IN_PARITY = 132, 12
"""Limits that would take more rows than these do are relaxed. Parity takes one for each ordered pair of groups."""


class Limits:
    def __init__(self, task: Task) -> None:
        rows, types = list(_rows(task)), len(task.study.weights)
        self.abstaining: Floats = np.zeros((len(rows), types))
        """What each type uses of each limit if it is abstained on."""
        self.predicting: Floats = np.zeros((len(rows), types))
        self.most: Floats = np.zeros(len(rows))
        for r, (row, most) in enumerate(rows):
            task.tick()
            negatives = [max(-a, Fraction(0)) for a in row]
            self.abstaining[r] = rounded_down([max(a, Fraction(0)) for a in row], WHOLE_SHARE)
            self.predicting[r] = rounded_down(negatives, WHOLE_SHARE)
            self.most[r] = math.floor((most + SHARE_SLACK + total(negatives)) * WHOLE_SHARE)


def _rows(task: Task) -> Iterator[tuple[Vector, Fraction]]:
    study, settings = task.study, task.settings

    def shares(members: Sequence[bool]) -> Vector:
        """Each type's share of a group's weight; empty if the group has none."""
        task.tick()
        mass = total(itertools.compress(study.weights, members))
        return [weight * member / mass for weight, member in zip(study.weights, members, strict=True) if mass]

    def groups(cells: Sequence[object]) -> list[Vector]:
        return [row for value in dict.fromkeys(cells) if (row := shares([cell == value for cell in cells]))]

    if (most := settings.get("max_abstain_share")) is not None:
        yield study.weights, exact(most)
    if (most := settings.get("max_site_abstain_share")) is not None:
        if len(set(study.sites or ())) > _MOST_SITES:
            task.relaxed.append("max_site_abstain_share")
        else:
            yield from ((row, exact(most)) for row in groups(study.sites or ()))
    for saved in task.declared("AbstainShare"):
        row = shares(meeting(study, saved["where"]))
        if row and saved["at_most"] is not None:
            yield row, exact(saved["at_most"])
        if row and saved["at_least"] is not None:
            yield [-a for a in row], -exact(saved["at_least"])
    for saved in task.declared("AbstainParity"):
        if len(set(cells := study.cells(saved["column"]))) > _MOST_GROUPS_IN_PARITY:
            task.relaxed.append("AbstainParity")
            continue
        for first, second in itertools.permutations(groups(cells), 2):
            yield [a - b for a, b in zip(first, second, strict=True)], exact(saved["within"])
