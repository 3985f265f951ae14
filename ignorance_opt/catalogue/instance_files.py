"""An instance as versioned JSON. docs/guides/checking.md describes the format; every version must stay readable."""

from __future__ import annotations

import base64
import dataclasses
import hashlib
import json
import math
import os
import zlib
from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.costs import Cost, FollowUp
from ignorance_opt.core.errors import InputError, choice
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import MODEL_CLASSES, Problem, make_problem
from ignorance_opt.covariates import parsing
from ignorance_opt.covariates.covariate import Covariate
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.covariates.numerals import Written
from ignorance_opt.evidence.arguments import read_matrix
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.evidence.provenance import Provenance
from ignorance_opt.results import storage
from ignorance_opt.util.arrays import Floats
from ignorance_opt.util.files import check_suffix, json_text, plain, write_text

FORMAT, FORMAT_VERSION = "ignorance-opt instance", 1
_KINDS = "number", "date", "datetime", "time", "ordered"
_FACTS = "weighting", "effect_unit", "ratio"
_MOST_SOURCE_BYTES = 1 << 21


def write(path: str | os.PathLike[str], problem: Problem, evidence: Evidence, cost: Cost, rule: Any) -> None:
    """Only the types are written. Notes and the ranges in an encoding can quote a participant's cell, so none is."""
    check_suffix(path, "JSON")
    if rule is not None and isinstance(rule.get("encoding"), dict):
        rule = rule | {"encoding": rule["encoding"] | {"seen": []}}
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": problem.model_class.name,
        "problem": problem.model_class.saved_arguments(problem),
        "cost": {"follow_up": cost.m} if isinstance(cost, FollowUp) else {"amount": np.asarray(cost, dtype=np.float64)},
        "rule": rule,
        "evidence": _saved(evidence),
    }
    write_text(path, json_text(document | {"checksum": _checksum(plain(document))}, indent=1) + "\n")


def _saved(evidence: Evidence) -> dict[str, Any]:
    covariates, columns = [], iter(evidence.matrix.T)
    for covariate in evidence.encoding.covariates:
        values = next(columns)
        cells = np.where(next(columns), np.nan, values) if covariate.flagged else values
        covariates.append(dataclasses.asdict(covariate) | {"cells": cells})
    return {
        "covariates": covariates,
        "named": evidence.encoding.named,
        **{name: getattr(evidence, name) for name in ("outcomes", "effect", "variance", "weight", "size", "site")},
        **{name: getattr(evidence, name) for name in ("site_name", "study_sites", "cluster", "between", *_FACTS)},
        "source": evidence.provenance.saved(),
    }


def _checksum(document: dict[str, Any]) -> str:
    """All numbers count as floats, so that a tool may rewrite 1.0 as 1."""
    text = json.dumps({key: value for key, value in document.items() if key != "checksum"})
    body = json.loads(text, parse_int=float, parse_float=lambda number: float(number) + 0.0)
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def read(path: str | os.PathLike[str]) -> tuple[Problem, Evidence, Cost, dict[str, Any] | None]:
    """With the file's rule, if it has one, which is not looked at here."""
    name = os.fspath(path)
    document = storage.read_document(name, "instance", FORMAT, FORMAT_VERSION)
    try:
        if document["format_version"] != FORMAT_VERSION:
            raise ValueError(f"unknown format version {document['format_version']!r:.20}")
        if document["checksum"] != _checksum(document):
            raise ValueError("its contents do not match their checksum")
        if not isinstance(document["rule"], dict | None):
            raise ValueError("its entry 'rule' holds no rule")
        problem = make_problem(document["model"], MODEL_CLASSES[document["model"]].read_arguments(document["problem"]))
        evidence, cost = _evidence(document["evidence"]), _cost(document["cost"])
        Instance(problem, evidence, cost)
    except KeyError as error:
        raise InputError(f"{name} is damaged: it lacks the entry {error}.") from error
    except (AttributeError, IndexError, OverflowError, RecursionError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"{name} is damaged: {str(error).rstrip('.')}.") from error
    return problem, evidence, cost, document["rule"]


def _cost(saved: dict[str, Any]) -> Cost:
    if "follow_up" in saved:
        return FollowUp(saved["follow_up"])
    amounts = np.array(saved["amount"], dtype=np.float64)
    amounts = np.where(np.isnan(amounts), np.inf, amounts)
    return amounts if amounts.ndim else float(amounts)


def _evidence(saved: dict[str, Any]) -> Evidence:
    """The covariates are not read anew, which could give them other kinds, levels or fills."""
    rows = pd.RangeIndex(len(saved["effect"]))
    evidence = Evidence(pd.DataFrame(index=rows), saved["effect"], saved["variance"], saved["weight"], saved["site"])
    weight, evidence.size = evidence.size, read_matrix("size", saved["size"], len(rows), parsing.by_position)[:, 0]
    if not math.isclose(weight.sum(), 1, rel_tol=1e-12) or evidence.size.min() < 0:
        raise ValueError("its weights do not sum to 1, or a size is negative")
    evidence.weight, evidence.outcomes = weight, _texts(saved["outcomes"], "outcomes")
    if len(evidence.outcomes) != evidence.effect.shape[1]:
        raise ValueError("its outcomes do not match its effects")
    evidence.site_name, evidence.study_sites = str(saved["site_name"]), _texts(saved["study_sites"], "sites")
    if evidence.study_sites and not set(saved["site"]) <= set(evidence.study_sites):
        raise ValueError("a type's site is not among the study's")
    if saved["cluster"] is not None:
        evidence.cluster = np.array(saved["cluster"], dtype=np.int64).reshape(len(rows))
    evidence.between = np.array(saved["between"], dtype=np.float64)
    for name in _FACTS:
        setattr(evidence, name, saved[name] and str(saved[name]))
    evidence.provenance = _provenance(saved["source"], evidence)

    covariates, frame, columns = [], {}, [np.empty((len(rows), 0))]
    for item in saved["covariates"]:
        covariate, cells = _covariate(item, len(rows))
        covariates.append(covariate)
        frame[covariate.name] = _column(covariate, cells)
        columns += [np.where(np.isnan(cells), covariate.fill, cells), np.isnan(cells)][: 1 + covariate.flagged]
    _texts([covariate.name for covariate in covariates], "covariates")
    evidence.matrix, table = np.column_stack(columns), pd.DataFrame(frame, index=rows)
    evidence.encoding = Encoding(tuple(covariates), bool(saved["named"])).narrowed(evidence.matrix)
    evidence.X = table if saved["named"] else table.to_numpy()
    return evidence


def _provenance(saved: dict[str, str], evidence: Evidence) -> Provenance:
    """The original's, unless it has fewer rows than there are types, or unpacks to more than is safe to hold."""
    bits = zlib.decompressobj().decompress(base64.b64decode(saved["rows"]), _MOST_SOURCE_BYTES)
    if len(bits) == _MOST_SOURCE_BYTES or len((source := Provenance.read(saved)).rows) < len(evidence):
        return evidence.provenance
    return dataclasses.replace(source, clusters=evidence.cluster if len(source.rows) == len(evidence) else None)


def _texts(items: Any, what: str) -> tuple[str, ...]:
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items) or len(set(items)) < len(items):
        raise ValueError(f"its {what} are not distinct texts")
    return tuple(items)


def _covariate(saved: dict[str, Any], types: int) -> tuple[Covariate, Floats]:
    """With each type's number or level code, which is NaN for a missing number."""
    name, levels = saved["name"], saved["levels"]
    fields: dict[str, Any] = {
        "levels": None if levels is None else tuple(levels),
        "order": _texts(saved["order"], f"levels of {name}"),
        "kind": choice("kind of covariate", saved["kind"], _KINDS if levels is None else _KINDS[:1]),
        "pattern": str(saved["pattern"]),
        "fill": float(saved["fill"]),
        "flagged": bool(saved["flagged"]) and levels is None,
        "written": Written(*map(str, saved["written"])),
    }
    covariate = Covariate(**{key: value for key, value in saved.items() if key != "cells"} | fields)
    cells = np.array(saved["cells"], dtype=np.float64)
    known = cells[~np.isnan(cells)] if covariate.flagged else cells
    if cells.shape != (types,) or not np.isfinite([*known, covariate.fill]).all():
        raise ValueError(f"it does not have a finite number in {name} for each type")
    if levels is not None:
        _texts([level or "(missing)" for level in levels], f"levels of {name}")
    codes = np.arange(len(covariate.levels or covariate.order))
    if (levels is not None or covariate.kind == "ordered") and not np.isin(known, codes).all():
        raise ValueError(f"a cell of {name} is not the number of a level")
    return covariate, cells


def _column(covariate: Covariate, cells: Floats) -> Any:
    """As `Evidence.X` holds it."""
    if covariate.levels is None:
        return cells if covariate.kind == "number" else covariate.cells_for(cells)
    labels = np.array(covariate.levels, dtype=object)[cells.astype(np.int64)]
    return pd.Categorical(labels, [level for level in covariate.levels if level is not None])
