"""Results as versioned JSON. docs/reference/saved-results.md describes the format; every version must stay readable."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.model_class import ModelClass
from ignorance_opt.core.problem import MODEL_CLASSES, make_problem
from ignorance_opt.core.rule import Rule
from ignorance_opt.covariates.covariate import Covariate
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.covariates.numerals import Written
from ignorance_opt.evidence.provenance import Provenance
from ignorance_opt.results.regions import Region
from ignorance_opt.results.result import Result, Start, Stats, Status
from ignorance_opt.util.arrays import as_floats
from ignorance_opt.util.files import json_text, plain, write_text

FORMAT, FORMAT_VERSION = "ignorance-opt result", 4
_NUMBERS = {  # Each figure, and what its null stands for.
    "objective": math.inf,
    "loss": math.inf,
    "bound": math.inf,
    "gap": math.inf,
    "abs_gap": math.inf,
    "noise": math.nan,
    "abstain_share": math.nan,
}


def to_document(result: Result) -> dict[str, Any]:
    """The result in JSON's types, as saved and as `fit --json` prints it."""
    document: dict[str, Any] = plain(
        {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "status": str(result.status),
            **{name: getattr(result, name) for name in _NUMBERS},
            "message": result.message,
            "scope": result.scope,
            "warnings": result.warnings,
            "model": result.problem.model_class.name,
            "problem": result.problem.model_class.saved_arguments(result.problem),
            "settings": result.settings,
            "start": dataclasses.asdict(result.start),
            "stats": dataclasses.asdict(result.stats),
            "versions": result.versions,
            "rule": result.rule and dataclasses.asdict(result.rule),
            "regions": [
                {"condition": condition, "group": group, **dataclasses.asdict(region)}
                for rule in filter(None, [result.rule])
                for condition, group, region in zip(rule.conditions(), rule.region_groups, result.regions, strict=True)
            ],
            "trace": result.history,
            "fitted_on": result.rule and result.rule.fitted_on and result.rule.fitted_on.saved(),
        }
    )
    return document | {"checksum": digest(document["rule"])}


def digest(entry: object) -> str:
    """All numbers count as floats, so that a tool may rewrite 1.0 as 1."""
    floated = json.loads(json.dumps(entry), parse_int=float, parse_float=lambda text: float(text) + 0.0)
    return hashlib.sha256(json.dumps(floated, sort_keys=True).encode()).hexdigest()


def save(result: Result, path: str | os.PathLike[str], analysis: dict[str, Any] | None = None) -> None:
    document = to_document(result) | ({} if analysis is None else {"analysis": analysis})
    write_text(path, json_text(document, indent=1) + "\n")


def read_document(name: str, kind: str, form: str, newest: int) -> dict[str, Any]:
    """The JSON of a saved result or instance, if it has this format, and a version and model class that are known."""
    try:
        document = json.loads(Path(name).expanduser().read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is damaged or is not a saved {kind}: it is not valid JSON ({error}).") from error
    found = document.get("format") if isinstance(document, dict) else None
    if found == FORMAT and form != FORMAT:
        raise InputError(f"{name} is a saved result, which holds no data. Give its instance first, and then this file.")
    if found != form:
        raise InputError(f"{name} is not {'an' if kind[0] in 'aeiou' else 'a'} {kind} saved by ignorance-opt.")
    if isinstance(version := document.get("format_version"), int) and version > newest:
        raise InputError(
            f"{name} has format version {version}, newer than this release reads ({newest}). Upgrade ignorance-opt."
        )
    if isinstance(model := document.get("model"), str) and model not in MODEL_CLASSES:
        raise InputError(f"{name} is of the model class {model!r:.40}. Import the module that defines it first.")
    return dict(document)


def load(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` or `Analysis.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    Result
        It predicts exactly as the saved one did, but holds no evidence. For an analysis it is a `SavedAnalysis`.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> ig.solve(ig.Tree(depth=1), ig.simulate(types=60)).save("tree.json")
    >>> ig.load("tree.json").rule.depth
    1
    """
    name = os.fspath(path)
    document = read_document(name, "result", FORMAT, FORMAT_VERSION)
    version = document.get("format_version")
    try:
        if version not in range(1, FORMAT_VERSION + 1):  # Later versions only add entries, which have defaults.
            raise ValueError(f"unknown format version {version!r}")
        if document["checksum"] != digest(document["rule"]):
            raise ValueError("the rule does not match its checksum")
        result = _from_document(document)
        return _with_analysis(result, document["analysis"]) if "analysis" in document else result
    except KeyError as error:
        raise InputError(f"{name} is damaged: it lacks the entry {error}.") from error
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"{name} is damaged: {str(error).rstrip('.')}.") from error


def _with_analysis(result: Result, saved: dict[str, Any]) -> Result:
    from ignorance_opt.analysis.saved import read_analysis

    return read_analysis(result, saved)


def _from_document(document: dict[str, Any]) -> Result:
    model_class = MODEL_CLASSES[document["model"]]
    arguments = model_class.read_arguments(document["problem"])
    rule = None if document["rule"] is None else read_rule(model_class, document["rule"])
    regions = tuple(map(_read_region, document["regions"]))
    if rule is not None and document.get("fitted_on"):
        rule.remember(Provenance.read(document["fitted_on"]))
    if rule is not None and len(regions) != len(rule.region_predicts):
        raise ValueError("its regions do not match its rule")
    figures: dict[str, Any] = {name: _number(document[name], null) for name, null in _NUMBERS.items()}
    return Result(
        status=Status(document["status"]),
        rule=rule,
        **figures,
        problem=make_problem(document["model"], arguments),
        start=Start(**document["start"]),
        stats=Stats(**document["stats"] | {"lacks": tuple(document["stats"].get("lacks", ()))}),
        settings=dict(document["settings"]),
        scope=str(document["scope"]),
        message=str(document["message"]),
        warnings=tuple(document["warnings"]),
        regions=regions,
        history=tuple((float(t), _number(u, math.inf), _number(b, math.inf)) for t, u, b in document["trace"]),
        versions=dict(document["versions"]),
    )


def _number(value: float | None, null: float) -> float:
    return null if value is None else float(value)


def _read_region(saved: dict[str, Any]) -> Region:
    se, estimate, error = (
        tuple(as_floats(part).tolist())
        for part in (saved["se"], saved.get("estimate", ()), saved.get("estimate_se", ()))
    )
    people, overlap = dict(saved.get("people", {})), bool(saved.get("overlap", True))
    later = overlap, saved.get("freedom"), saved.get("ratio")
    return Region(int(saved["types"]), float(saved["share"]), se, dict(saved["sites"]), people, estimate, error, *later)


def read_rule(model_class: ModelClass[Any, Rule], saved: dict[str, Any]) -> Rule:
    return model_class.read_rule(read_encoding(saved["encoding"]), tuple(saved["outcomes"]), saved)


def read_encoding(saved: dict[str, Any]) -> Encoding:
    covariates = tuple(
        Covariate(
            **item
            | {
                "levels": None if item["levels"] is None else tuple(item["levels"]),
                "order": tuple(item.get("order", ())),
                "written": Written(*item.get("written", ())),
            }
        )
        for item in saved["covariates"]
    )
    return Encoding(covariates, saved["named"], tuple(map(tuple, saved.get("seen", ()))))
