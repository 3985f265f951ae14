"""Simple rules that predict treatment effects where the evidence pools, and abstain where it does not.

The names in `__all__` are the public interface; docs/reference/python.md describes them.
"""

import importlib as _importlib
import importlib.util as _util
import sys as _sys
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

# In a checkout, formulations/ and solvers/ stand beside this folder instead of inside it.
if not (_Path(__file__).parent / "solvers").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

from ignorance_opt import constraints
from ignorance_opt.built import Built, build
from ignorance_opt.core.costs import FollowUp
from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.core.model_class import register
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.diagnosis import Conflict
from ignorance_opt.engine.relaxation import Relaxation
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.gmeans.model_class import GMeansClass
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.gmeans.rule import GMeansRule
from ignorance_opt.intervals.model_class import IntervalsClass
from ignorance_opt.intervals.problem import Intervals
from ignorance_opt.intervals.rule import IntervalsRule
from ignorance_opt.linear.model_class import LinearClass
from ignorance_opt.linear.problem import SparseLinear
from ignorance_opt.linear.rule import LinearRule
from ignorance_opt.results.result import Result, Status
from ignorance_opt.results.storage import load
from ignorance_opt.solve import solve
from ignorance_opt.tree.model_class import TreeClass
from ignorance_opt.tree.problem import Tree
from ignorance_opt.tree.rule import TreeRule
from ignorance_opt.util.version import VERSION as __version__

if TYPE_CHECKING:
    from ignorance_opt.analysis.analyze import analyze
    from ignorance_opt.analysis.breakeven import BreakEven, breakeven
    from ignorance_opt.analysis.comparison import Comparison, compare
    from ignorance_opt.analysis.conclusion import Analysis
    from ignorance_opt.analysis.estimator import AbstainingRegressor as AbstainingRegressor
    from ignorance_opt.analysis.follow_up import Budget, FollowUpPlan, follow_up_plan, within_budget
    from ignorance_opt.analysis.frontier import Frontier, frontier
    from ignorance_opt.analysis.heterogeneity import Heterogeneity, heterogeneity
    from ignorance_opt.analysis.honest import HonestEffects, honest_effects
    from ignorance_opt.analysis.near_optimal import NearOptimal, near_optimal
    from ignorance_opt.analysis.new_site import NewSite
    from ignorance_opt.analysis.saved import SavedAnalysis
    from ignorance_opt.analysis.selection import Selection, select
    from ignorance_opt.analysis.splits import split
    from ignorance_opt.analysis.stability import Stability, stability
    from ignorance_opt.analysis.structure.finding import StructureTest, structure_test
    from ignorance_opt.analysis.update import Update, update
    from ignorance_opt.bench.results import SuiteResults
    from ignorance_opt.bench.runner import run_suite
    from ignorance_opt.bench.suite import Suite
    from ignorance_opt.catalogue.checking import check
    from ignorance_opt.catalogue.given import load_instance, save_instance
    from ignorance_opt.catalogue.listing import best_rule, collection
    from ignorance_opt.catalogue.verdict import Verdict
    from ignorance_opt.data.simulate import simulate

for _model_class in (TreeClass(), GMeansClass(), IntervalsClass(), LinearClass()):
    register(_model_class)


class _MovedModules:
    """Imports a module by its earlier name, under which a pickle, as of a fitted estimator, may name its classes."""

    MOVED = {  # noqa: RUF012
        "ignorance_opt.core.covariate": "ignorance_opt.covariates.covariate",
        "ignorance_opt.core.design": "ignorance_opt.covariates.design",
        "ignorance_opt.core.encoding": "ignorance_opt.covariates.encoding",
        "ignorance_opt.core.evidence": "ignorance_opt.evidence.evidence",
        "ignorance_opt.core.participants": "ignorance_opt.evidence.participants",
        "ignorance_opt.core.provenance": "ignorance_opt.evidence.provenance",
        "ignorance_opt.core.regions": "ignorance_opt.results.regions",
        "ignorance_opt.core.result": "ignorance_opt.results.result",
    }

    def find_spec(self: Any, name: str, path: object = None, target: object = None) -> Any:
        return _util.spec_from_loader(name, self) if name in self.MOVED else None

    def create_module(self, spec: object) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        present = _importlib.import_module(self.MOVED[module.__name__])
        module.__getattr__ = lambda name: getattr(present, name)


_sys.meta_path.append(_MovedModules())  # As the last finder, it is asked only for modules that do not exist.

_IMPORTED_ON_USE = {  # These need pandas, which the worker and `--help` do without.
    "analysis.analyze": ("analyze",),
    "analysis.estimator": ("AbstainingRegressor",),  # Not in __all__, so that `import *` needs no scikit-learn.
    "analysis.conclusion": ("Analysis",),
    "analysis.comparison": ("Comparison", "compare"),
    "analysis.heterogeneity": ("Heterogeneity", "heterogeneity"),
    "analysis.new_site": ("NewSite",),
    "analysis.saved": ("SavedAnalysis",),
    "analysis.update": ("Update", "update"),
    "analysis.near_optimal": ("NearOptimal", "near_optimal"),
    "analysis.stability": ("Stability", "stability"),
    "analysis.breakeven": ("BreakEven", "breakeven"),
    "analysis.follow_up": ("Budget", "FollowUpPlan", "follow_up_plan", "within_budget"),
    "analysis.frontier": ("Frontier", "frontier"),
    "analysis.honest": ("HonestEffects", "honest_effects"),
    "analysis.selection": ("Selection", "select"),
    "analysis.splits": ("split",),
    "analysis.structure.finding": ("StructureTest", "structure_test"),
    "bench.results": ("SuiteResults",),
    "bench.runner": ("run_suite",),
    "bench.suite": ("Suite",),
    "catalogue.checking": ("check",),
    "catalogue.given": ("load_instance", "save_instance"),
    "catalogue.listing": ("best_rule", "collection"),
    "catalogue.verdict": ("Verdict",),
    "data.simulate": ("simulate",),
}

__all__ = [
    "Analysis",
    "BreakEven",
    "Budget",
    "Built",
    "Comparison",
    "Conflict",
    "DataWarning",
    "Evidence",
    "FollowUp",
    "FollowUpPlan",
    "Frontier",
    "GMeans",
    "GMeansRule",
    "Heterogeneity",
    "HonestEffects",
    "InputError",
    "Intervals",
    "IntervalsRule",
    "LinearRule",
    "NearOptimal",
    "NewSite",
    "Relaxation",
    "Result",
    "Rule",
    "SavedAnalysis",
    "Selection",
    "SparseLinear",
    "Stability",
    "Status",
    "StructureTest",
    "Suite",
    "SuiteResults",
    "Tree",
    "TreeRule",
    "Update",
    "Verdict",
    "__version__",
    "analyze",
    "best_rule",
    "breakeven",
    "build",
    "check",
    "collection",
    "compare",
    "constraints",
    "follow_up_plan",
    "frontier",
    "heterogeneity",
    "honest_effects",
    "load",
    "load_instance",
    "near_optimal",
    "run_suite",
    "save_instance",
    "select",
    "simulate",
    "solve",
    "split",
    "stability",
    "structure_test",
    "update",
    "within_budget",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _IMPORTED_ON_USE.items():
        if name in names:
            return getattr(_importlib.import_module(f"ignorance_opt.{module}"), name)
    raise AttributeError(f"module 'ignorance_opt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *["AbstainingRegressor"] * (_util.find_spec("sklearn") is not None)]
