"""Rules and results as plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from ignorance_opt.core.errors import counted, listing
from ignorance_opt.core.problem import short_name
from ignorance_opt.core.rule import Rule
from ignorance_opt.report.tables import rounded
from ignorance_opt.results.regions import Region, people_text
from ignorance_opt.results.result import EARLIER, Result

SEARCH_CAVEAT = (
    "Standard errors are in-sample: they take the groups as given and ignore the search that chose them. "
    "analyze and honest_effects give intervals that allow for it."
)
BELOW = "Each fitted value has below it the estimate from the participants whom the rule sends there."
_WIDTH, _ROUNDING = 110, 1e-6
_RECORDED = {"weighting": "Weights", "effect_unit": "Units"}


def effect_text(effect: float, se: float = math.nan) -> str:
    """An effect with its standard error."""
    return rounded(effect, se) + ("" if math.isnan(se) else f" (se {rounded(se, se)})")


def figure_text(value: float, se: float) -> str:
    """The same as a table has it."""
    return rounded(value, se) + ("" if math.isnan(se) else f" ({rounded(se, se)})")


def signs(text: str) -> str:
    """With the signs of print in its conditions."""
    return text.replace(" <= ", " ≤ ").replace(" >= ", " ≥ ").replace(" != ", " ≠ ")


def ratio_text(log: float) -> str:
    """To three digits."""
    return "" if math.isnan(log) else np.format_float_positional(math.exp(min(log, 700)), 3, False, False, "-")


def effect_cells(rule: Rule, position: int, region: Region | None) -> list[str]:
    """One piece of text per outcome, for a region that predicts a constant."""
    effects = rule.model_class.presentation_part.effects(rule)
    if effects is None or not rule.region_predicts[position] or (region and not region.overlap):
        return []
    errors = region.se if region else [math.nan] * len(rule.outcomes)
    texts = [effect_text(*pair) for pair in zip(effects[position], errors, strict=True)]
    if not (region and region.ratio):
        return texts
    return [f"{ratio_text(value)}, whose log is {text}" for value, text in zip(effects[position], texts, strict=True)]


def estimate_cells(region: Region) -> list[str]:
    """The same from the participants whom the rule sends there."""
    pairs = zip(region.estimate, region.estimate_se, strict=True)
    return ["too few" if math.isnan(pair[0]) else effect_text(*pair) for pair in pairs if region.overlap]


def figure_cells(rule: Rule, position: int, region: Region) -> list[str]:
    """For each outcome, what `figures_note` says."""
    effects = rule.model_class.presentation_part.effects(rule)
    if effects is None or not rule.region_predicts[position] or not region.overlap:
        return ["" if region.overlap else "no overlap"] * len(rule.outcomes)
    cells = [figure_text(*pair) for pair in zip(effects[position], region.se, strict=True)]
    if region.ratio:
        cells = [f"{ratio_text(value)}\nlog {cell}" for value, cell in zip(effects[position], cells, strict=True)]
    for q, pair in enumerate(zip(region.estimate, region.estimate_se, strict=True)):
        cells[q] += "\ntoo few" if math.isnan(pair[0]) else f"\n{figure_text(*pair)}"
    return cells


def figures_note(regions: Sequence[Region]) -> str:
    note = "Standard errors, in parentheses, take the groups as given."
    if ratio := regions[0].ratio:
        note += f" Each {ratio} has its logarithm below it."
    return note + f" {BELOW}" * any(region.estimate for region in regions)


def count_text(region: Region) -> str:
    """Of its participants or, if there are none, of its types."""
    people = sum(count for name, count in region.people.items() if name != "clusters")
    return f"n = {people:,}" if region.people else counted(region.types, "type")


def effect_lines(rule: Rule, position: int, region: Region | None) -> list[str]:
    if region and not region.overlap:
        return ["no overlap, so no effect is shown"]
    own = [f", from its participants {text}" for text in estimate_cells(region)] if region else []
    parts = zip(rule.outcomes, effect_cells(rule, position, region), own or [""] * len(rule.outcomes), strict=False)
    return [f"{name} {fitted}{estimate}" for name, fitted, estimate in parts]


def size_text(region: Region) -> str:
    people = f"; {people_text(region.people)}" if region.people else ""
    each_a_type = region.types == sum(count for name, count in region.people.items() if name != "clusters") > 0
    return f"{counted(region.types, 'type')}, " * (not each_a_type) + f"{region.share:.1%}{people}"


def region_lines(rule: Rule, position: int, regions: Sequence[Region], condition: str, indent: str) -> Iterator[str]:
    region, group = regions[position] if regions else None, rule.region_groups[position]
    name = rule.model_class.presentation_part.group_name(group)
    head = f"{condition}: {name}{f' [{size_text(region)}]' if region else ''}"
    effects = effect_lines(rule, position, region)
    if region and region.people:
        yield from [head, *(indent + line for line in effects)]
    elif len(effects) > 1:
        yield from [head, indent + "  ".join(effects)]
    else:
        yield "  ".join([head, *effects])


def listed_regions(rule: Rule, regions: Sequence[Region]) -> str:
    """A line for each region, with its condition."""
    conditions = enumerate(rule.conditions())
    return "\n".join(line for r, condition in conditions for line in region_lines(rule, r, regions, condition, "    "))


def shows_effects(rule: Rule | None) -> bool:
    """Whether the rule's text has effects with standard errors."""
    return (
        rule is not None
        and rule.model_class.presentation_part.effects(rule) is not None
        and bool(rule.region_predicts.any())
    )


def rule_sentence(result: Result) -> str:
    """What a rule does, in a sentence that has no subject yet."""
    rule = result.fitted()
    if result.abstain_share > 1 - 1e-12:
        return "abstains everywhere"
    groups = sum(
        bool(region.types and predicts) for region, predicts in zip(result.regions, rule.region_predicts, strict=True)
    )
    what = (
        counted(groups, "effect") if rule.model_class.presentation_part.effects(rule) is not None else "a linear effect"
    )
    used = rule.covariates_used
    abstains = f"abstains on {result.abstain_share:.1%} of the weight" if result.abstain_share else "never abstains"
    return f"uses {listing(used)}; it predicts {what} and {abstains}" if used else f"predicts {what} and {abstains}"


def proof_rows(result: Result) -> list[tuple[str, str]]:
    """The figures of a result, each with its label."""
    stats, start = result.stats, result.start
    route = f"{stats.solver} {stats.version}".strip() + (
        f", {stats.formulation} formulation" if stats.formulation else ""
    )
    if stats.variables is not None:
        sizes = {"variable": stats.variables, "constraint": stats.constraints, "node": stats.nodes}
        route += f" ({', '.join(counted(count or 0, noun) for noun, count in sizes.items())})"
    rows = [("Status", f"{result.status}{'. ' + result.message if result.message else ''}")]
    if result.rule is not None:
        rows.append(("Objective", f"{result.objective:.6g} (loss {result.loss:.6g}, noise {result.noise:.6g})"))
    if math.isfinite(result.bound):
        rows.append(("Bound", f"{result.bound:.6g}, for {result.scope}"))
    if result.rule is not None:
        gap = f"{100 * result.gap:.3g}% (absolute {result.abs_gap:.3g})"
        rows.append(("Gap", "0%, but for rounding" if 0 < result.gap < _ROUNDING else gap))
        rows.append(("Abstains", f"on {result.abstain_share:.1%} of the weight"))
    rows += [(label, result.settings[name]) for name, label in _RECORDED.items() if name in result.settings]
    rows += [("Cost", result.settings["cost"]), ("Solver", f"{route}, {stats.seconds['total']:.2f} s")]
    if "compile" in stats.seconds:
        advice = "this happens once, or ahead of time with `ignorance-opt compile`"
        rows.append(("Compiling", f"took {stats.seconds['compile']:.1f} s of that; {advice}"))
    if stats.formulation and (stats.proved_by or stats.solver_bound is not None or stats.reduction_seconds):
        rows.append(("Credit", _credit(result)))
    elif stats.formulation is None and stats.solver not in ("exact", "heuristic"):
        rows.append(("Credit", _credit_to_algorithm(result)))
    if stats.lacks:
        rows.append(("Lacks", f"{stats.solver} has no {', no '.join(stats.lacks)}"))
    if start.source and (stats.formulation or start.source not in ("constant", "greedy")):
        taken = f"taken by {stats.solver}" if start.accepted else start.note or "kept as a fallback"
        objective = "" if start.objective is None else f", objective {start.objective:.6g}"
        rows.append(("Start", f"{start.source}{objective}, {taken}"))
    if stats.pruning_error is not None:
        rows.append(("Pruning", f"optimisation error at most {stats.pruning_error:.6g}"))
    return rows


def _credit(result: Result) -> str:
    """Who did the work on a MIP route."""
    stats = result.stats
    own = "no bound of its own" if stats.solver_bound is None else f"its own bound is {stats.solver_bound:.6g}"
    parts = [f"{stats.solver} ran for {stats.seconds['solve']:.2f} s ({own})"]
    if stats.lazy_rows is not None:
        parts.append(f"finding {counted(stats.lazy_rows, 'lazy row')} took {stats.seconds['separate']:.2f} s")
    parts += [f"the reduction ran for {stats.reduction_seconds:.2f} s"] * (stats.reduction_seconds >= 0.005)
    if stats.proved_by is None:
        return "; ".join(parts)
    who = stats.solver
    if stats.proved_by != stats.solver:
        whose = "the" if stats.proved_by == EARLIER else "the library's"
        who = f"{whose} {stats.proved_by}, not by {stats.solver}"
    return "; ".join([f"proven by {who}", *parts])


def _credit_to_algorithm(result: Result) -> str:
    """Who did the work beside an algorithm of the user's own."""
    stats = result.stats
    found = "no rule was found" if stats.found_by is None else f"the rule is from {stats.found_by}"
    if stats.solver_bound is not None and stats.solver_bound >= result.bound - _ROUNDING * result.noise:
        return f"{found}; the bound is claimed by {stats.solver}, and the library has not verified it"
    own = "has no bound of its own" if stats.solver_bound is None else f"claims {stats.solver_bound:.6g}"
    return f"{found}; the bound is not from {stats.solver}, which {own}"


def wrapped(text: str, label: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )


def summary(result: Result) -> str:
    rule, parts = result.rule, [short_name(result.problem, with_constraints=False)]
    if rule is not None:
        parts[0] += f" on {counted(sum(region.types for region in result.regions), 'type')}"
        parts.append(rule.model_class.presentation_part.text(rule, result.regions))
    parts[0] += "".join(f"\n  subject to {constraint!r}" for constraint in result.problem.constraints)
    parts.append("\n".join(wrapped(text, f"{label:<11}") for label, text in proof_rows(result)))
    if shows_effects(rule):
        parts.append(wrapped(SEARCH_CAVEAT))
    if result.warnings:
        parts.append("\n".join(wrapped(note, "Note: ") for note in result.warnings))
    return "\n\n".join(parts)
