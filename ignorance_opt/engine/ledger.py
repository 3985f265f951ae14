"""The parent's record of a solve, from which a result can be drawn at any moment."""

from __future__ import annotations

import functools
import importlib.metadata
import math
import platform
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ignorance_opt.core.costs import Cost, describe_cost
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.loss import gaps
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Bound, Ended, Facts, Handed, Incumbent, Loading, Phase, Refused
from ignorance_opt.engine.routes import Route
from ignorance_opt.engine.settings import Settings
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.results.regions import describe_regions, region_warnings
from ignorance_opt.results.result import DIGEST, EARLIER, Result, Start, Stats, Status
from ignorance_opt.solvers.contract import Stop
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.version import VERSION

_COMPILE = "compile"
_RESUMED = "The bound is that of the result which was given as the start."
_BOUND_TOLERANCE = 1e-6
"""How far, as a gap, a solver's bound may lie above a feasible objective before that is an error."""


class Ledger:
    def __init__(self, instance: Instance[Any], settings: Settings, route: Route, began: float) -> None:
        self.instance, self.settings, self.route, self.began = instance, settings, route, began
        self.deadline = began + settings.time_limit
        self.scope = instance.model_class.scope(instance)
        self.best: Incumbent | None = None
        self.fallback: Incumbent | None = None
        """A rule in hand before the worker began. It stands in for a start that was never finished."""
        self.bound = self.floor = -instance.noise
        """`floor` was proven before this record began, and so cannot be withdrawn."""
        self.history: list[tuple[float, float, float]] = []
        self.start: dict[str, Any] = {}
        self.stats: dict[str, Any] = {"version": "" if route.formulation else VERSION}
        self.phases = [("setup", began)]
        self.ended = Ended(Stop.TIME_LIMIT)
        self.advice = ""
        """What might help, if the time runs out."""
        self.interrupted = False
        self.last_bound = -math.inf
        self.handed: Handed | None = None
        self.log: list[str] = []
        self.cpu_seconds = 0.0
        """Of the worker and of any program that it ran."""
        self.warnings: list[str] = []
        """About the model, and the rule in the result."""

    @property
    def objective(self) -> float:
        return math.inf if self.best is None else self.best.objective

    @property
    def x(self) -> Floats | None:
        return None if self.best is None else self.best.x

    @property
    def closed(self) -> bool:
        """Whether the best rule is proven to within the gap."""
        return self._verdict(self.best is not None, self._gaps(self.objective)[1])[0] is Status.OPTIMAL

    @property
    def sound(self) -> bool:
        return self._verdict(self.best is not None, self._gaps(self.objective)[1])[0] is not Status.SOLVER_ERROR

    def continued(self, route: Route) -> Ledger:
        """The record of a further route in the same solve. It keeps this one's rule, bound, trace and times."""
        later = Ledger(self.instance, self.settings, route, self.began)
        later.best, later.history = self.best, [*self.history]
        later.log, later.cpu_seconds = self.log, self.cpu_seconds
        later.bound = later.floor = self.bound
        later.phases = [*self.phases[:-1], ("setup", self.phases[-1][1])]
        return later

    def hold(self, rule: Rule, source: str, x: Floats | None = None) -> None:
        self.fallback = Incumbent(rule, source, self.instance.objective(rule), x)

    def record(self, event: object) -> None:
        if isinstance(event, Incumbent):
            self.best = event
        elif isinstance(event, Bound):
            self.last_bound = self.instance.to_objective(event.score)
            self.bound = max(self.floor, self.last_bound)
        elif isinstance(event, Handed):
            self.handed = event
        elif isinstance(event, Facts):
            self.start |= event.start
            self.stats |= event.stats
        elif isinstance(event, Phase):
            self.phases.append((event.name, event.at))
        elif isinstance(event, Loading):
            name = self.phases[-1][0]
            if event.compiling and name not in (_COMPILE, "finish"):
                self.phases.append((_COMPILE, event.at))
            elif not event.busy and name == _COMPILE:
                self.phases.append((self.phases[-2][0], event.at))
        elif isinstance(event, Ended):
            self.ended = event
            self.phases.append(("finish", event.at))
        elif isinstance(event, Refused):
            raise InputError(event.message)
        if isinstance(event, (Incumbent, Bound)):
            seconds = max(event.at - self.began, self.history[-1][0] if self.history else 0.0)
            self.history.append((seconds, self.objective, self.bound))

    def _fall_back(self) -> None:
        fallback = self.fallback
        if fallback is None or "source" in self.start:
            return
        if fallback.objective < self.objective:
            self.best = fallback
            self.history = [(seconds, fallback.objective, bound) for seconds, _, bound in self.history]
        assert self.best is not None
        self.start |= {
            "source": self.best.source,
            "objective": self.objective,
            "note": "the solve ended before it was used",
        }

    def _resume(self, digests: Sequence[str | None]) -> bool:
        """Take the bound that came with the start, if that holds here and is higher. Says whether it was taken.

        The search and the solver never see it, so their own figures stay their own.
        """
        digest, bound = self.settings.earlier_bound or ("", -math.inf)
        if digest not in digests or not self.settings.reduce:
            return False
        settled = self.closed or self.ended.stop is Stop.INFEASIBLE
        refuted = gaps(self.objective, bound, self.instance.noise, self.instance.rounding)[1] < -_BOUND_TOLERANCE
        if settled or refuted or bound <= self.bound:
            return False
        self.bound = bound
        self.history = [(seconds, objective, bound) for seconds, objective, _ in self.history]
        self.stats["proved_by"] = EARLIER
        return True

    def result(self, evidence: Evidence, cost: Cost, digests: Sequence[str | None] = ()) -> Result:
        """`digests` are of the instance that was solved, and then of any whose class contains its rules."""
        self._fall_back()
        digests = digests or [self.instance.digest()]
        resumed = self._resume(digests)
        instance, rule = self.instance, None if self.best is None else self.best.rule
        objective = math.inf if rule is None else instance.objective(rule)
        abs_gap, gap = self._gaps(objective)
        if gap == 0:
            self.bound = objective
        status, message = self._verdict(rule is not None, gap)
        if resumed:
            message = _RESUMED if status is Status.OPTIMAL else f"{message} {_RESUMED}".strip()
        bound = math.inf if status is Status.INFEASIBLE else self.bound
        regions = () if rule is None else describe_regions(rule, evidence)
        if rule is not None:
            rule.remember(evidence.provenance)
            self.warnings += instance.model_class.warnings(instance, rule) + region_warnings(rule, regions, evidence)
        now = time.monotonic()
        lowers = np.minimum.accumulate([bound, *(lower for *_, lower in reversed(self.history))])[:0:-1].tolist()
        history = [(seconds, value, lower) for (seconds, value, _), lower in zip(self.history, lowers, strict=True)]
        phases = self._seconds(now)
        if _COMPILE in phases and status in (Status.TIME_LIMIT, Status.FEASIBLE):
            message = f"{message} Compiling took {phases[_COMPILE]:.1f} s of the time, which happens once.".strip()
        stats: dict[str, Any] = {"proved_by": "floor" if rule is not None else "limits"} | self.stats
        if status not in (Status.OPTIMAL, Status.INFEASIBLE):
            stats["proved_by"] = None
        if stats.get("solver_bound") is not None and status is not Status.SOLVER_ERROR:
            stats["solver_bound"] = min(stats["solver_bound"], bound)
        phases["build"] += (reducing := phases.pop("reduction"))
        if "separation_seconds" in stats:
            phases["separate"] = min(stats.pop("separation_seconds"), phases["solve"])
            phases["solve"] -= phases["separate"]
        return Result(
            status=status,
            rule=rule,
            objective=objective,
            loss=math.inf if rule is None else instance.loss(rule),
            bound=bound,
            gap=gap,
            abs_gap=abs_gap,
            noise=instance.noise,
            abstain_share=math.nan if rule is None else float(instance.weight @ np.isnan(instance.predict(rule)[:, 0])),
            problem=instance.problem,
            start=Start(**self.start) if self.settings.warm_start is not None else Start(),
            stats=Stats(
                self.route.solver,
                formulation=self.route.formulation.name if self.route.formulation else None,
                found_by=None if self.best is None else self.best.source,
                seconds=phases,
                reduction_seconds=reducing,
                **stats,
            ),
            settings={
                "cost": describe_cost(cost),
                "follow_up": getattr(cost, "m", None),
                **evidence.recorded(),
                **self.settings.recorded(),
                DIGEST: digests[0],
            },
            scope=self.scope,
            message=message,
            warnings=(*evidence.notes, *self.warnings),
            regions=regions,
            history=(*history, (now - self.began, objective, bound)),
            versions=dict(package_versions(self.route.mip.package if self.route.mip else "")),
            evidence=evidence,
        )

    def _gaps(self, objective: float) -> tuple[float, float]:
        """The absolute and the relative gap, which are 0 if the bound lies above by no more than the tolerance."""
        abs_gap, gap = gaps(objective, self.bound, self.instance.noise, self.instance.rounding)
        return (0.0, 0.0) if -_BOUND_TOLERANCE <= gap <= 0 else (abs_gap, gap)

    def _verdict(self, has_rule: bool, gap: float) -> tuple[Status, str]:
        stop, message = self.ended.stop, self.ended.message
        if gap < 0:
            return (
                Status.SOLVER_ERROR,
                f"The bound from {self.route.solver} lies above a feasible objective, so it is wrong.",
            )
        if self.interrupted:
            return Status.INTERRUPTED, "Interrupted."
        if stop in (Stop.ERROR, Stop.LICENCE):
            return Status.SOLVER_ERROR, message
        if stop is Stop.INFEASIBLE:
            return Status.INFEASIBLE, message
        if gap <= self.settings.gap:
            early = stop is not Stop.CONVERGED and self.route.formulation is not None and self.settings.reduce
            return Status.OPTIMAL, f"The gap was closed before {self.route.solver} had finished." if early else ""
        if stop is Stop.TIME_LIMIT:
            message = message or f"The time limit was reached in the {self._last_phase()} phase."
            return Status.TIME_LIMIT, f"{message} {self.advice}".rstrip()
        return Status.FEASIBLE if has_rule else Status.SOLVER_ERROR, message

    def _last_phase(self) -> str:
        return next(name for name, _ in reversed(self.phases) if name != "finish")

    def _seconds(self, now: float) -> dict[str, float]:
        seconds = dict.fromkeys(("setup", "start", "reduction", "build", "translate", "solve", "finish"), 0.0)
        for (name, began), (_, ended) in zip(self.phases, [*self.phases[1:], ("", now)], strict=True):
            seconds[name] = seconds.get(name, 0.0) + ended - began
        return seconds | {"total": now - self.began}


@functools.cache
def package_versions(solver_package: str) -> dict[str, str]:
    versions = {"ignorance-opt": VERSION, "python": platform.python_version()}
    for package in ["numpy", "numba", "pyomo", *filter(None, [solver_package])]:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions
