"""Rules that are drawn in standardised columns: cells and linear rules.

A standard deviation is irrational, but the classes' limits need only its square. So each rule is restated in the
covariates' own units, and measured with their exact variances.
"""

from __future__ import annotations

from fractions import Fraction

from ignorance_opt.checker.study import (
    MARGIN_KEPT,
    NORM_SLACK,
    Behaviour,
    Column,
    Malformed,
    Plain,
    Reading,
    Study,
    Term,
    Vector,
    constant_fit,
    exact,
    exact_list,
    pick,
    total,
    variance,
)

BAND, _SAME_SCALE = Fraction(1, 10**4), Fraction(1, 10**9)
_MEAN_ERROR = Fraction(1, 2**50)
"""A mean in doubles may be off by this share of the values' size, which shows in a nearly constant column's scale."""


def read_cells(reading: Reading) -> Behaviour:
    study, rule, terms = reading.study, reading.rule, reading.terms(reading.rule["design"])
    centres = [exact_list(row, len(terms), "centroids") for row in rule["centres"]]
    offsets = exact_list(rule["offsets"], len(centres), "offsets")
    if not centres:
        raise Malformed("it has no cell")
    reading.at_most(len(centres), "cells", "cells")
    if any(offsets) and reading.settings["geometry"] != "power":
        reading.faults.append("its cells have offsets, which only power cells may")
    every = {column for name in study.covariates for column in study.columns(name)}
    if len(terms) != len(every) or {term.column for term in terms} != every:
        raise Malformed("its distances are not in this instance's columns")
    distances = [list(offsets) for _ in study.weights]
    for j, term in enumerate(terms):
        values, name = study.values(term.column), term.column[0]
        spread, (low, high) = variance(values), (min(values), max(values))
        if abs(term.scale**2 - spread) > _SAME_SCALE * spread + (_MEAN_ERROR * max(-low, high)) ** 2:
            raise Malformed(f"the scale of {name} must be its standard deviation, {float(spread) ** 0.5:.15g}")
        deviation = min(term.scale, spread / term.scale)  # It is at most the true one.
        for cell, centre in enumerate(term.mean + row[j] * term.scale for row in centres):
            outside = max(low - centre, centre - high) / deviation
            reading.limit(outside, Fraction(0), NORM_SLACK, f"centroid {cell} lies outside the data's range of {name}")
            for own, value in zip(distances, values, strict=True):
                own[cell] += (value - centre) ** 2 / spread
    if len(centres) > 1:
        lead, who = min((b - a, i) for i, (a, b, *_) in enumerate(map(sorted, distances)))
        margin = exact(reading.settings["margin"])
        fault = f"type {who} is nearest to its own centroid by only {float(lead):.4g}, under margin={float(margin):g}"
        reading.limit(-lead, -margin, -MARGIN_KEPT * margin, fault)
    return constant_fit(reading, [own.index(min(own)) for own in distances], len(centres))


def read_linear(reading: Reading) -> Behaviour:
    study, settings, rule = reading.study, reading.settings, reading.rule
    terms, count = reading.terms(rule["design"]), len(study.outcomes)
    if len(rule["slopes"]) != len(terms):
        raise Malformed(f"it has {len(terms)} terms, but slopes for {len(rule['slopes'])}")
    slopes = [reading.by_outcome(row, "slopes") for row in rule["slopes"]]
    in_rule = [term.column for term, row in zip(terms, slopes, strict=True) if any(row)]
    in_rule += _zero_terms(reading, terms, in_rule)
    reading.at_most(len(in_rule), "max_terms", "terms")
    levels = reading.by_outcome(rule["level"], "level")
    lines = [_line(reading, terms, [row[q] for row in slopes], levels[q]) for q in range(count)]
    norm = total(square for _, squares in lines for square in squares)
    most = squared_radius(study, settings)
    fault = f"its coefficients have norm {float(norm) ** 0.5:.7g}, over the radius {float(most) ** 0.5:.7g}"
    reading.limit(norm, most, most * (1 + NORM_SLACK) ** 2, fault)
    predicts = _predicts(reading, rule["region"])
    predictions = [[heights[i] for heights, _ in lines] if own else None for i, own in enumerate(predicts)]
    by_name: dict[str, Vector] = {}
    for term, row in zip(terms, slopes, strict=True):
        by_name.setdefault(term.column[0], []).extend(row)
    return Behaviour(
        [int(not own) for own in predicts],
        predictions,
        exact(settings["ridge"]) * norm,
        columns=frozenset(study.owner(name) for name, _ in in_rule),
        slopes=by_name,
        terms=tuple(in_rule),
    )


def squared_radius(study: Study, settings: Plain) -> Fraction:
    if settings["radius"] is not None:
        return exact(settings["radius"]) ** 2
    spread = total(variance([row[q] for row in study.effects], study.weights) for q in range(len(study.outcomes)))
    return 100 * (spread or Fraction(1))


def _zero_terms(reading: Reading, terms: list[Term], others: list[Column]) -> set[Column]:
    """The columns that are in the rule with no coefficient, as one that another requires may be."""
    columns = {pick(terms, position, "term").column for position in reading.rule.get("zero_terms", ())}
    for column in columns:
        if column not in reading.study.columns(column[0]):
            raise Malformed(f"it has a term in {column[0]} that this instance lacks")
    return columns - set(others)


def _line(reading: Reading, terms: list[Term], slopes: Vector, constant: Fraction) -> tuple[Vector, Vector]:
    """A linear function's value at each type, and the squares of its coefficients on truly standardised columns."""
    heights, squares, used = [constant] * len(reading.study.weights), [], set[object]()
    for term, slope in zip(terms, slopes, strict=True):
        if not slope:
            continue
        if term.column in used or term.column not in reading.study.columns(term.column[0]):
            raise Malformed(f"it has a term in {term.column[0]} twice, or one that this instance lacks")
        used.add(term.column)
        values, rate = reading.study.values(term.column), slope / term.scale
        heights = [height + rate * (value - term.mean) for height, value in zip(heights, values, strict=True)]
        squares.append(rate**2 * variance(values))
    return heights, squares


def halfspace_features(study: Study, settings: Plain) -> list[str]:
    """Those in which a halfspace may be drawn."""
    covariates = set(map(study.name_of, settings["abstain_on"] or study.covariates))
    return [name for name in study.covariates if study.owner(name) in covariates]


def _predicts(reading: Reading, region: Plain) -> list[bool]:
    study, settings = reading.study, reading.settings
    if ("normal" in region) != (settings["abstain"] == "halfspace"):
        reading.faults.append(f"it does not abstain by {settings['abstain']}")
    if "normal" not in region:
        if study.sites is None or isinstance(region["predicted"], str):
            raise Malformed("it abstains by site, which takes an instance with sites and a list of them")
        for site in region["predicted"]:
            if site not in study.sites:
                raise Malformed(f"it predicts at a site {site!r:.40}, but the sites are such as {study.sites[0]!r}")
            if site in region.get("abstained", ()):
                raise Malformed(f"it both predicts and abstains at {site}")
        return [site in region["predicted"] for site in study.sites]
    terms = reading.terms(region["design"])
    normal = exact_list(region["normal"], len(terms), "normal")
    heights, squares = _line(reading, terms, normal, exact(region["offset"]))
    allowed = set(halfspace_features(study, settings))
    if others := {term.column[0] for term, slope in zip(terms, normal, strict=True) if slope} - allowed:
        reading.faults.append(f"its halfspace uses {', '.join(sorted(others))}, outside abstain_on")
    if min(heights) < 0 <= max(heights):
        band = (min(h for h in heights if h >= 0) - max(h for h in heights if h < 0)) ** 2 / max(squares)
        fault = f"its halfspace leaves a band of only {float(band) ** 0.5:.4g}, under {float(BAND):g}"
        reading.limit(-band, -(BAND**2), -((MARGIN_KEPT * BAND) ** 2), fault)
    return [height >= 0 for height in heights]
