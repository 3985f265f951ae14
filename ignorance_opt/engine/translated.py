"""A model in the form that goes to a worker and to a solver."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ignorance_opt.core.rule import Rule
from ignorance_opt.formulations.model import Codec
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.util.arrays import Floats


@dataclass(frozen=True)
class TranslatedModel:
    """A `PyomoModel` with arrays in place of its Pyomo objects."""

    arrays: ArrayModel
    codec: Codec
    omitted_bound: float = math.inf
    """A lower bound on the score of the rules that it leaves out."""
    removed: tuple[str, ...] = ()
    """The families of constraints that it was built with, and from which the user has removed a row."""
    unit: float = 1.0
    """The score that an objective of 1 in the arrays stands for."""
    values: Floats | None = None
    """The point to start from, with NaN where it is to be completed, if the start is `VALUES`."""

    def vector(self, rule: Rule) -> Floats | None:
        """A rule's values, NaN for variables that a user added; None if the model cannot express it."""
        values = self.codec.encode(rule)
        return None if values is None else self.arrays.pack(values)

    def rule(self, x: Floats, refit: bool) -> Rule | None:
        """Without some of its built-in rows, a model has points that stand for no rule."""
        try:
            return self.codec.decode(self.arrays.unpack(x), refit)
        except (LookupError, ValueError):
            if self.removed:
                return None
            raise
