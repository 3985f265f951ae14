"""A whole model class in one module: predict one mean up to a cap on the first covariate, and abstain above it."""

from dataclasses import dataclass

import numpy as np

from ignorance_opt.core.model_class import PiecewiseClass, register
from ignorance_opt.core.problem import Problem
from ignorance_opt.core.rule import PiecewiseRule, blank_effects
from ignorance_opt.util.arrays import as_floats


@dataclass(frozen=True)
class Cap(Problem):
    min_size: int = 2


@dataclass(frozen=True, eq=False, repr=False)
class CapRule(PiecewiseRule):
    cap: float

    def locate(self, matrix, site=None):
        return (matrix[:, 0] > self.cap).astype(np.int64)

    def conditions(self):
        return [f"{self.encoding.names[0]} {sign} {self.cap:g}" for sign in ("<=", ">")]


class CapClass(PiecewiseClass):
    name, problem, rule = "cap", Cap, CapRule

    def scope(self, instance):
        return "all caps on the first covariate"

    def most_groups(self, problem):
        return 1

    def read_rule(self, encoding, outcomes, saved):
        return CapRule(encoding, outcomes, as_floats(saved["effects"]), saved["cap"])

    def capped(self, instance, cap, predicts=True):
        effects = blank_effects([predicts, False], len(instance.outcomes))
        rule = CapRule(instance.encoding, instance.outcomes, effects, float(cap))
        return rule.refitted(instance.matrix, instance.effect, instance.weight)

    def constant_rule(self, instance, mean, predicts):
        return self.capped(instance, instance.matrix[:, 0].max(), predicts)

    def exact(self, instance, monitor):
        monitor.offer(self.capped(instance, 0, predicts=False), "exact")
        for cap in np.unique(instance.matrix[:, 0]):
            monitor.offer(self.capped(instance, cap), "exact")  # Kept only if it is allowed, and better.
        monitor.prove(monitor.score)
        return False


register(CapClass())
