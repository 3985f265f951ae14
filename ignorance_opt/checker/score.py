"""Whether a rule is in its class, and its objective as a fraction."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from ignorance_opt.checker.declared import check_declared
from ignorance_opt.checker.planes import read_cells, read_linear
from ignorance_opt.checker.study import (
    SHARE_SLACK,
    Behaviour,
    Column,
    Malformed,
    Plain,
    Reading,
    Study,
    exact,
    total,
)
from ignorance_opt.checker.thresholds import read_intervals, read_tree

READERS = {"tree": read_tree, "intervals": read_intervals, "gmeans": read_cells, "linear": read_linear}


@dataclass(frozen=True)
class Examination:
    faults: tuple[str, ...]
    allowances: tuple[str, ...] = ()
    objective: Fraction | None = None
    """None if the rule cannot be read, or abstains where the cost is infinite."""
    abstained: tuple[bool, ...] = ()
    terms: tuple[Column, ...] = ()
    """Those of a linear rule."""


def examine(model: str, settings: Plain, study: Study, rule: Plain) -> Examination:
    """`settings` are the problem's arguments. Its constraints and `rule`, which is not trusted, are as when saved."""
    reading, read = Reading(study, settings, rule), READERS[model]
    try:
        fit = read(reading)
        check_declared(model, reading, fit)
    except Malformed as error:
        return Examination((str(error),))
    except KeyError as error:
        return Examination((f"it lacks the entry {error}, which a {model} rule has",))
    except (AttributeError, TypeError, OverflowError, RecursionError) as error:
        return Examination((f"it is not in the form of a {model} rule ({error})",))
    _check_sizes(reading, fit)
    _check_shares(reading, fit)
    objective = _objective(reading, fit)
    abstained = tuple(own is None for own in fit.predictions)
    return Examination(tuple(dict.fromkeys(reading.faults)), tuple(reading.allowances), objective, abstained, fit.terms)


def _check_sizes(reading: Reading, fit: Behaviour) -> None:
    sizes = Counter(zip(fit.regions, (own is not None for own in fit.predictions), strict=True))
    reading.at_most(sum(predicts for _, predicts in sizes), "max_groups", "predicting groups")
    for (region, predicts), size in sorted(sizes.items()):
        setting, verb = ("min_size", "predicts for") if predicts else ("min_abstain_size", "abstains on")
        if size < (least := reading.settings.get(setting, 1)):
            reading.faults.append(f"its region {region} {verb} only {size} of the types, under {setting}={least}")


def _check_shares(reading: Reading, fit: Behaviour) -> None:
    study, everyone = reading.study, range(len(fit.regions))
    parts = [("max_abstain_share", "the weight", list(everyone))]
    for site in sorted(set(study.sites or ())) if reading.settings.get("max_site_abstain_share") is not None else ():
        types = [i for i, own in enumerate(study.sites or ()) if own == site]
        parts.append(("max_site_abstain_share", f"site {site}", types))
    for setting, whole, types in parts:
        if (most := reading.settings.get(setting)) is not None and (mass := total(study.weights[i] for i in types)):
            share = total(study.weights[i] for i in types if fit.predictions[i] is None) / mass
            fault = f"it abstains on {float(share):.6g} of {whole}, over {setting}={most}"
            reading.limit(share, exact(most), exact(most) + SHARE_SLACK, fault)


def _objective(reading: Reading, fit: Behaviour) -> Fraction | None:
    study, objective = reading.study, fit.regularisation
    for i, (prediction, weight, cost) in enumerate(zip(fit.predictions, study.weights, study.costs, strict=True)):
        if prediction is not None:
            errors = total((f - effect) ** 2 for f, effect in zip(prediction, study.effects[i], strict=True))
            objective += weight * (errors / len(prediction) - study.variances[i])
        elif cost is None:
            reading.faults.append(f"it abstains on type {i}, where the cost is infinite")
            return None
        else:
            objective += weight * cost
    return objective
