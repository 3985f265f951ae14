"""Simple rules that predict treatment effects where the evidence pools, and abstain where it does not.

The names in `__all__` are the public interface; docs/reference.md describes them.
"""

import importlib as _importlib
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

# In a checkout, formulations/ and solvers/ stand beside this folder instead of inside it.
if not (_Path(__file__).parent / "solvers").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

from ignorance_opt.built import Built, build
from ignorance_opt.core.costs import FollowUp
from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.problems import GMeans, Intervals, SparseLinear, Tree
from ignorance_opt.core.result import Result, Status
from ignorance_opt.core.rules import GMeansRule, IntervalsRule, LinearRule, Rule, TreeRule
from ignorance_opt.core.storage import load
from ignorance_opt.core.version import VERSION as __version__
from ignorance_opt.solve import solve

if TYPE_CHECKING:
    from ignorance_opt.analysis.breakeven import BreakEven, breakeven
    from ignorance_opt.analysis.follow_up import Budget, FollowUpPlan, follow_up_plan, within_budget
    from ignorance_opt.analysis.honest import HonestEffects, honest_effects
    from ignorance_opt.analysis.selection import Selection, select
    from ignorance_opt.analysis.splits import split
    from ignorance_opt.bench.results import SuiteResults
    from ignorance_opt.bench.runner import run_suite
    from ignorance_opt.bench.suite import Suite
    from ignorance_opt.data.simulate import simulate

_IMPORTED_ON_USE = {  # These need pandas, which the worker and `--help` do without.
    "analysis.breakeven": ("BreakEven", "breakeven"),
    "analysis.follow_up": ("Budget", "FollowUpPlan", "follow_up_plan", "within_budget"),
    "analysis.honest": ("HonestEffects", "honest_effects"),
    "analysis.selection": ("Selection", "select"),
    "analysis.splits": ("split",),
    "bench.results": ("SuiteResults",),
    "bench.runner": ("run_suite",),
    "bench.suite": ("Suite",),
    "data.simulate": ("simulate",),
}

__all__ = [
    "BreakEven", "Budget", "Built", "DataWarning", "Evidence", "FollowUp", "FollowUpPlan", "GMeans", "GMeansRule",
    "HonestEffects", "InputError", "Intervals", "IntervalsRule", "LinearRule", "Result", "Rule", "Selection",
    "SparseLinear", "Status", "Suite", "SuiteResults", "Tree", "TreeRule", "__version__", "breakeven", "build",
    "follow_up_plan", "honest_effects", "load", "run_suite", "select", "simulate", "solve", "split", "within_budget",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _IMPORTED_ON_USE.items():
        if name in names:
            return getattr(_importlib.import_module(f"ignorance_opt.{module}"), name)
    raise AttributeError(f"module 'ignorance_opt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
