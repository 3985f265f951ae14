"""From a rule's objective to a certificate that no rule of its class is better by more than a gap."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from ignorance_opt.checker.bounds.cells.bound import convex_cells_bound
from ignorance_opt.checker.bounds.intervals import intervals_bound
from ignorance_opt.checker.bounds.linear import linear_bound
from ignorance_opt.checker.bounds.task import Hints, OutOfReach, OutOfTime, Task
from ignorance_opt.checker.bounds.trees import tree_bound
from ignorance_opt.checker.bounds.two_cells import two_cells_bound
from ignorance_opt.checker.study import Plain, Study, total

_ROUNDING = Fraction(1, 10**6)


def _cells_bound(task: Task) -> Fraction:
    return two_cells_bound(task) if task.settings["cells"] <= 2 else convex_cells_bound(task)


_PROOFS = {"tree": tree_bound, "intervals": intervals_bound, "gmeans": _cells_bound, "linear": linear_bound}


@dataclass(frozen=True)
class Certificate:
    outcome: Literal["certified", "out of reach", "time limit", "weak bound"]
    bound: Fraction | None = None
    """No rule that the checker accepts has a lower objective. A weak bound is valid too, if there is one."""
    reason: str = ""
    """Why it is not certified."""
    relaxed: tuple[str, ...] = ()
    """What the proof ignored of the class's limits."""


def certify(
    model: str,
    settings: Plain,
    study: Study,
    objective: Fraction,
    gap: Fraction,
    hints: Hints | None = None,
    deadline: float = math.inf,
    report: Callable[[float], None] | None = None,
) -> Certificate:
    """Prove that no rule's objective is under the given one by more than `gap` times that objective plus the noise.

    `deadline` is on the clock of `time.monotonic`, and `report` is told the share of the work that is done.
    """
    noise = total(weight * variance for weight, variance in zip(study.weights, study.variances, strict=True))
    task = Task(settings, study, (objective + noise) * (1 - gap), hints or Hints(), deadline, report)
    try:
        if model not in _PROOFS:
            raise OutOfReach(f"the checker has no proof for the model {model}")
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            bound = _PROOFS[model](task) if task.target > 0 else Fraction(0)
    except OutOfReach as error:
        return Certificate("out of reach", reason=str(error))
    except (FloatingPointError, OverflowError):
        return Certificate("out of reach", reason="its numbers are too large or too small for double precision")
    except OutOfTime:
        return Certificate("time limit", reason="the proof was not finished within the time limit")
    relaxed = tuple(dict.fromkeys(task.relaxed))
    if bound >= task.target:
        return Certificate("certified", bound - noise, relaxed=relaxed)
    caveat = task.caveat or "rounding alone may cost so small a gap" * (gap < _ROUNDING)
    reason = "the bound that could be proven is too low" + f"; it relaxes {', '.join(relaxed)}" * bool(relaxed)
    reason += f"; {caveat}" * bool(caveat)
    return Certificate("weak bound", bound - noise if bound else None, reason, relaxed)
