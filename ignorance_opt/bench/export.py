"""A suite as MPS files, with an index of the best known values."""

from __future__ import annotations

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ignorance_opt.bench.journal import Row, file_stem
from ignorance_opt.bench.suite import Run, Suite
from ignorance_opt.built import build
from ignorance_opt.core.errors import DataWarning, InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import short_name
from ignorance_opt.engine.export import last_model
from ignorance_opt.formulations.registry import formulations_of
from ignorance_opt.solvers.model_files import as_pyomo, write_model
from ignorance_opt.util.files import csv_text, make_folder, replacing, write_text


def export_suite(suite: Suite, best: pd.DataFrame, folder: Path) -> Path:
    """Files are scaled, since solvers report false optima for small objectives; the index has both units."""
    make_folder(folder)
    models = {}
    for run in suite.runs:
        name = run.settings.formulation
        models[run.case.key, next(iter(run.case.formulations), name) if name == "auto" else name] = run
    return _index([_exported(run, name, best, folder) for (_, name), run in models.items()], folder)


def _exported(run: Run, name: str, best: pd.DataFrame, folder: Path) -> Row:
    """Where the suite names no formulation and the default cannot be written, the first that can is."""
    case, refusals = run.case, []
    others = [own for own in case.formulations if own != name and not formulations_of(case.problem)[own].lazy]
    for tried in [name, *others * run.any_formulation]:
        file = f"{file_stem(case.name)}-{file_stem(tried)}-{case.key[:6]}.mps"
        try:
            built = build(case.problem, case.evidence, case.cost, run.settings.own_formulation or tried)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", DataWarning)
                built.write(folder / file, scaled=True)
        except InputError as error:
            refusals.append(str(error))
            continue
        note = " ".join([*refusals[:1], *(str(warning.message) for warning in caught)])
        return _line(run, tried, best, file, built.scale, built.noise) | {"note": note}
    return _line(run, name, best) | {"note": refusals[0]}


def export_timed(suite: Suite, best: pd.DataFrame, folder: Path) -> Path:
    """Each run's last model, with the very columns, rows and scale that its solver had."""
    make_folder(folder)
    lines = []
    for run in suite.runs:
        case = run.case
        settings = run.settings
        instance = Instance(case.problem, case.evidence, case.cost)
        file = f"{file_stem(case.name)}-{run.key[:8]}.mps"
        note = "No model was handed to a solver."
        try:
            handed = last_model(instance, settings)
        except InputError as error:
            handed = None
            note = str(error)
        which = {"run": run.key, "solver": settings.solver, "reduce": settings.reduce}
        if handed is None:
            lines.append(_line(run, settings.formulation, best) | which | {"note": note})
            continue
        with replacing(folder / file) as draft:
            write_model(as_pyomo(handed.arrays), draft)
        line = _line(run, settings.formulation, best, file, handed.scale, instance.noise)
        lines.append(line | which | {"ceiling": handed.omitted_bound, "note": ""})
    return _index(lines, folder)


def _line(
    run: Run, name: str, best: pd.DataFrame, file: str = "", scale: float = math.nan, noise: float = math.nan
) -> Row:
    case = run.case
    objective = np.fmin(best["objective"].get(case.key, math.nan), getattr(case.record, "objective", math.nan))
    bound = np.fmax(best["bound"].get(case.key, math.nan), getattr(case.record, "bound", math.nan))
    return {
        "file": file,
        "instance": case.name,
        "problem": short_name(case.problem),
        "formulation": name,
        "best_objective": objective,
        "best_bound": bound,
        "file_objective": (objective + noise) * scale,
        "file_bound": (bound + noise) * scale,
        "scale": scale,
        "noise": noise,
    }


def _index(lines: list[Row], folder: Path) -> Path:
    write_text(folder / "index.csv", csv_text(pd.DataFrame(lines)))
    return folder / "index.csv"
