"""What a solve returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from ignorance_opt.core.arrays import Floats
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.evidence import Evidence
from ignorance_opt.core.problems import Problem
from ignorance_opt.core.regions import Region, regions_frame
from ignorance_opt.core.rules import Rule

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Status(StrEnum):
    """Why a solve ended. `OPTIMAL` means that the recomputed gap is within the requested one."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    SOLVER_ERROR = "solver_error"


@dataclass(frozen=True)
class Start:
    """The warm start. `accepted` is true only if a solver or search was seen to take it."""

    source: str | None = None
    objective: float | None = None
    accepted: bool = False
    note: str = ""


@dataclass(frozen=True)
class Stats:
    """How a result was reached. Sizes are those of the last model solved; `seconds` has an entry per phase."""

    solver: str
    version: str = ""
    formulation: str | None = None
    variables: int | None = None
    constraints: int | None = None
    nodes: int | None = None
    rounds: int = 0
    """How many models were handed to the MIP solver."""
    found_by: str | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    peak_memory_mb: float | None = None
    pruning_error: float | None = None
    """For the greedily pruned tree, its objective less that of the best tree with no limit on groups."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A rule with its proof. `objective` and `loss` are recomputed from the rule, and infinite if there is none."""

    status: Status
    rule: Rule | None
    objective: float
    loss: float
    bound: float
    gap: float
    abs_gap: float
    noise: float
    abstain_share: float
    problem: Problem
    start: Start
    stats: Stats
    settings: dict[str, Any]
    scope: str
    """The class of rules that the bound holds for."""
    message: str
    """Why the solve ended, unless it simply finished."""
    warnings: tuple[str, ...]
    regions: tuple[Region, ...]
    history: tuple[tuple[float, float, float], ...]
    versions: dict[str, str]
    evidence: Evidence | None = None
    """The evidence that was fitted. It is not saved."""

    @property
    def trace(self) -> pd.DataFrame:
        """Seconds, best objective and best bound at each improvement."""
        import pandas as pd

        return pd.DataFrame(list(self.history), columns=["seconds", "objective", "bound"], dtype=float)

    @property
    def table(self) -> pd.DataFrame:
        """One row per leaf, cell, interval or side: condition, group, types, share, effects and standard errors."""
        return regions_frame(self.fitted(), self.regions)

    def fitted(self) -> Rule:
        """The rule, or an error that says why there is none."""
        if self.rule is None:
            raise InputError(f"This result has no rule (status {self.status}). {self.message}".strip())
        return self.rule

    def predict(self, X: Any, site: Any = None) -> Floats:
        """Short for `rule.predict`."""
        return self.fitted().predict(X, site)

    def summary(self) -> str:
        """The rule in the user's names and units, with its proof."""
        from ignorance_opt.report.text import summary

        return summary(self)

    def plot(self, kind: str = "rule", ax: Axes | None = None, evidence: Evidence | None = None) -> Axes:
        """Draw the "rule", the "trace" or the composition of the "sites". A loaded result may be given `evidence`."""
        from ignorance_opt.report.pictures.results import draw_result

        return draw_result(self, kind, ax, self.evidence if evidence is None else evidence)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page with the rule, the proof, the warnings and the settings."""
        from ignorance_opt.report.page import write_result_page

        write_result_page(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `ignorance_opt.load`."""
        from ignorance_opt.core.storage import save

        save(self, path)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, objective {self.objective:.6g}, bound {self.bound:.6g}, gap {self.gap:.3g}>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from ignorance_opt.report.page import fragment, result_sections

        return fragment(result_sections(self, full=False))
