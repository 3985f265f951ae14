"""How each solver spells its settings, whichever of Pyomo's interfaces leads to it."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ignorance_opt.solvers.contract import Needs
from ignorance_opt.solvers.gurobi import Gurobi
from ignorance_opt.solvers.highs import Highs
from ignorance_opt.solvers.scip import Scip

SETTINGS = ("time limit", "gap", "threads", "seed")
_LINEAR, _CONVEX, _ALL = frozenset({Needs.LINEAR}), frozenset({Needs.LINEAR, Needs.CONVEX}), frozenset(Needs)
_LINEAR_INTERFACES = ("gurobi_direct_v2",)
"""It passes one matrix, though its solver takes more."""


@dataclass(frozen=True)
class Spelling:
    """`cutoff` and the steps are patterns for options that make a solver skip solutions that its bound leaves out."""

    word: str = ""
    """What the names of its interfaces contain."""
    native: frozenset[Needs] = _LINEAR
    spellings: tuple[str | None, ...] = (None,) * len(SETTINGS)
    tolerances: tuple[str, ...] = ()
    """Their defaults, up to 1e-5, would let a big-M swallow a margin."""
    always: Mapping[str, Any] = field(default_factory=dict)
    early_stops: tuple[Mapping[str, Any], ...] = ()
    cutoff: str = ""
    step: str = ""
    """By how much a solution must beat the best one to be looked for."""
    relative_step: str = ""
    no_presolve: Mapping[str, Any] = field(default_factory=dict)
    other_time_limits: str = ""
    """A pattern for its further ways to spell a limit in seconds."""

    def takes(self, interface: str) -> frozenset[Needs]:
        return _LINEAR if interface in _LINEAR_INTERFACES else self.native

    def time_limit(self, options: Mapping[str, Any]) -> float:
        """The shortest limit in seconds that these options set."""
        pattern = "|".join(filter(None, [self.spellings[0], self.other_time_limits]))
        least = math.inf
        for name, value in options.items():
            with contextlib.suppress(TypeError, ValueError):
                if re.fullmatch(pattern, name, re.IGNORECASE) and float(value) >= 0:
                    least = min(least, float(value))
        return least

    def unsearched_from(self, options: Mapping[str, Any], best: float) -> float:
        """The least objective that these options tell the solver not to look for, beside a solution of `best`."""
        least = math.inf
        for name, value in options.items():
            with contextlib.suppress(TypeError, ValueError):
                if re.fullmatch(self.cutoff, name, re.IGNORECASE):
                    least = min(least, float(value))
                elif re.fullmatch(self.step, name, re.IGNORECASE):
                    least = min(least, best - abs(float(value)))
                elif re.fullmatch(self.relative_step, name, re.IGNORECASE) and math.isfinite(best):
                    least = min(least, best - abs(float(value) * best))
        return least


SPELLINGS = (
    Spelling(
        "cplex",
        _CONVEX,
        ("timelimit", "mip_tolerances_mipgap", "threads", "randomseed"),
        ("mip_tolerances_integrality", "simplex_tolerances_feasibility"),
        early_stops=({"mip_tolerances_mipgap": 0.9}, {"mip_limits_nodes": 0}, {"mip_limits_solutions": 1}),
        cutoff="mip_tolerances_uppercutoff",
        step="mip_tolerances_objdifference",
        relative_step="mip_tolerances_relobjdifference",
        no_presolve={"preprocessing_presolve": 0},
    ),
    Spelling(
        "xpress",
        _CONVEX,
        ("timelimit", "miprelstop", "threads", "randomseed"),
        ("miptol", "feastol"),
        {"miprelcutoff": 0.0},  # By default it skips solutions that are better by less than 1e-4.
        ({"miprelstop": 0.9}, {"maxnode": 1}, {"maxmipsol": 1}),
        cutoff="mipabscutoff",
        step="mipaddcutoff",
        relative_step="miprelcutoff",
        no_presolve={"presolve": 0, "mippresolve": 0},
    ),
    Spelling(
        "gurobi",
        _ALL,
        ("TimeLimit", "MIPGap", "Threads", "Seed"),
        ("IntFeasTol", "FeasibilityTol"),
        early_stops=Gurobi.early_stops,
        cutoff="cutoff",
        no_presolve={"Presolve": 0},
    ),
    Spelling(
        "highs",
        _LINEAR,
        ("time_limit", "mip_rel_gap", "threads", "random_seed"),
        ("mip_feasibility_tolerance",),
        early_stops=Highs.early_stops,
        cutoff="objective_bound",
        no_presolve={"presolve": "off"},
    ),
    Spelling(
        "scip",
        _ALL,
        ("limits/time", "limits/gap", None, "randomization/randomseedshift"),
        ("numerics/feastol",),
        early_stops=Scip.early_stops,
        no_presolve={"presolving/maxrounds": 0},
    ),
    Spelling(  # It takes any unambiguous beginning of an option's name.
        "cbc",
        _LINEAR,
        ("sec", "ratio", "threads", "randomCbcSeed"),
        ("integerTolerance",),
        {"timeMode": "elapsed", "increment": 1e-8},  # By default it counts processor time, and takes wide steps.
        ({"ratioGap": 0.9}, {"allowableGap": 1e6}, {"maxNodes": 0}, {"maxSolutions": 1}),
        cutoff="cuto(ff?)?",
        step="inc[a-z]*",
        no_presolve={"presolve": "off", "preprocess": "off"},
        other_time_limits="sec[a-z]+",
    ),
    Spelling(  # Its switches take no value.
        "glpk",
        _LINEAR,
        ("tmlim", "mipgap", None, "seed"),
        early_stops=({"mipgap": 0.9},),
        no_presolve={"nopresol": "", "nointopt": ""},
    ),
    Spelling(
        "mosek",
        _CONVEX,
        ("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", "iparam.num_threads", "iparam.mio_seed"),
        early_stops=({"dparam.mio_tol_rel_gap": 0.9}, {"iparam.mio_max_num_solutions": 1}),
        cutoff="dparam.upper_obj_cut",
        no_presolve={"iparam.presolve_use": 0},
    ),
    Spelling("bonmin", _CONVEX),
    Spelling("baron", _ALL),
    Spelling("couenne", _ALL),
)


def spelling_of(interface: str) -> Spelling:
    return next((spelling for spelling in SPELLINGS if spelling.word in interface), Spelling())
