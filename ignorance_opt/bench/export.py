"""A suite as MPS files, with an index of the best known values."""

from __future__ import annotations

import math
import re
from pathlib import Path

import pandas as pd

from ignorance_opt.bench.suite import Suite
from ignorance_opt.built import build
from ignorance_opt.core.errors import InputError
from ignorance_opt.core.files import csv_text, make_folder, write_text
from ignorance_opt.core.problem import short_name
from ignorance_opt.formulations.registry import formulations_of


def file_stem(name: str) -> str:
    return re.sub(r"\W+", "-", name).strip("-")[:60]


def export_suite(suite: Suite, best: pd.DataFrame, folder: Path) -> Path:
    """Files are scaled, since solvers report false optima for small objectives; the index has both units."""
    make_folder(folder)
    models, lines = {}, []
    for run in suite.runs:
        name = run.settings.formulation
        models[run.case.key, next(iter(formulations_of(run.case.problem)), name) if name == "auto" else name] = run.case
    for (key, name), case in models.items():
        objective, bound = (best[column].get(key, math.nan) for column in ("objective", "bound"))
        line = {"file": "", "instance": case.name, "problem": short_name(case.problem), "formulation": name}
        figures = {"best_objective": objective, "best_bound": bound}
        try:
            built = build(case.problem, case.evidence, case.cost, name)
        except InputError as error:
            lines.append({**line, **figures, "note": str(error)})
            continue
        line["file"] = f"{file_stem(case.name)}-{name}-{key[:6]}.mps"
        built.write(folder / line["file"], scaled=True)
        figures["file_objective"], figures["file_bound"] = (
            (value + built.noise) * built.scale for value in (objective, bound)
        )
        lines.append({**line, **figures, "scale": built.scale, "noise": built.noise, "note": ""})
    write_text(folder / "index.csv", csv_text(pd.DataFrame(lines)))
    return folder / "index.csv"
