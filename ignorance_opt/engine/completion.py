"""Filling in the variables that a user added to a model, for which a rule has no values."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ignorance_opt.engine.scaling import conditioned
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.solvers.contract import Controls, Listener, OutOfTime, Solver
from ignorance_opt.solvers.lazy import solve_program
from ignorance_opt.util.arrays import Floats


@dataclass(frozen=True)
class Completion:
    model: TranslatedModel
    solver: Solver
    controls: Controls

    def of(self, x: Floats | None, monitor: Monitor) -> Floats | None:
        """A feasible vector with these values, the solver filling in those that are NaN; None if there is none."""
        arrays = self.model.arrays
        if x is not None and np.isnan(x).any():
            rest = conditioned(arrays.fixed(~np.isnan(x), x), monitor.known_score, capped=False).arrays
            quiet = dataclasses.replace(self.controls, verbose=False, options={})
            try:
                x = solve_program(self.solver, rest, None, quiet, Listener()).x
            except OutOfTime:
                return None
        return None if x is None or arrays.violation(x) else x
