"""Checking that a formulation's lazy rows and cuts remove no rule of its class."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.formulations.model import Codec
from ignorance_opt.solvers.array_model import ArrayModel, Rows, Vector
from ignorance_opt.solvers.contract import Controls, Listener, OutOfTime
from ignorance_opt.solvers.registry import SOLVERS
from ignorance_opt.util.arrays import Bools

_AIMS, _ROUNDS = 8, 3


def cut_faults(
    codec: Codec, arrays: ArrayModel, instance: Instance[Any], rules: Sequence[Rule], time_limit: float
) -> Iterator[str]:
    """Gather rows from the separators at many points, and try each row on every rule."""
    if not arrays.separators:
        return
    encoded = [(rule, arrays.pack(values)) for rule in rules if (values := codec.encode(rule)) is not None]
    encoded = [(rule, x) for rule, x in encoded if not np.isnan(x).any()]
    rows, controls = Rows.of([]), Controls(time.monotonic() + time_limit)
    with contextlib.suppress(OutOfTime):
        for model, integral in _aims(arrays, [x for _, x in encoded]):
            for _ in range(_ROUNDS):
                if (x := SOLVERS["scip"].solve(model, None, controls, Listener()).x) is None:
                    break
                for separator in arrays.separators if integral else arrays.relaxed().separators:
                    rows = rows.joined(found := separator.rows(arrays, x))
                    model = model.changed(rows=model.rows.joined(found))
                if not found.excess(found.times(x), 1e-6).any():
                    break
    for rule, x in encoded:
        if (excess := rows.excess(rows.times(x), 1e-6)).any():
            yield (
                f"the rule with regions {rule.conditions()} is in the class, but a lazy row or cut removes it "
                f"(by {excess.max():.3g}; its objective is {instance.objective(rule):.6g})"
            )


def _aims(arrays: ArrayModel, points: list[Vector]) -> Iterator[tuple[ArrayModel, bool]]:
    """Models whose optima serve as points, and whether those are integral: the model, and parts of it around rules."""
    explicit, rng = arrays.changed(separators=()), np.random.default_rng(0)
    held: list[tuple[Bools, Vector]] = [(np.zeros(len(arrays), dtype=bool), np.zeros(len(arrays)))]
    for k, x in enumerate(points[:: 1 + len(points) // _AIMS]):
        held.append((arrays.integer & (rng.random(len(arrays)) < (1.0 if k % 2 else 0.5)), x))
    for columns, x in held:
        yield explicit.fixed(columns, x), True
        if arrays.relaxed().separators:
            yield explicit.fixed(columns, x).relaxed(), False
