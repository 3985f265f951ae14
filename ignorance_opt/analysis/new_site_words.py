"""The rule for a new site in words."""

from __future__ import annotations

from collections.abc import Sequence

from ignorance_opt.analysis.new_site_fit import Forecast
from ignorance_opt.analysis.new_site_search import Term
from ignorance_opt.covariates.encoding import Encoding
from ignorance_opt.report.tables import rounded
from ignorance_opt.report.text import ratio_text

_MOST_LEVELS_SAID = 4


def _level(encoding: Encoding, feature: int, code: float) -> str:
    level = (encoding.features[feature].levels or ())[int(code)]
    return "missing" if level is None else level


def _conditions(term: Term, encoding: Encoding) -> tuple[str, str]:
    """For the rows that a step or level leaves alone, and for those that it shifts."""
    feature, covariate = encoding.features[term.feature], encoding.measure(term.feature)
    if term.kind == "level":
        level = _level(encoding, term.feature, term.at[0])
        return f"{feature.name} is not {level}", f"{feature.name} is {level}"
    if feature.flag:
        return f"{encoding.names[feature.covariate]} is not missing", feature.name
    below, above = (
        f"{feature.name} {side}" + " or is missing" * (covariate.flagged and k == (covariate.fill > term.at[0]))
        for k, side in enumerate(covariate.sides(term.at[0]))
    )
    return below, above


def spread_text(forecast: Forecast, encoding: Encoding, texts: Sequence[str | None]) -> str:
    """The text for each region that has one, with its condition."""
    if forecast.border is None:
        return texts[0] or ""
    both = zip(texts, _conditions(forecast.border, encoding), strict=True)
    return " and ".join(f"{text} where {condition}".strip() for text, condition in both if text is not None)


def rule_text(forecast: Forecast, encoding: Encoding, ratio: bool, brief: bool = False) -> str:
    """A constant and its shifts, which for a ratio are factors. A lone step or category is said by its effects."""
    error = min(spread.reach for spread in forecast.spreads) / forecast.normal

    def number(value: float) -> str:
        return ratio_text(value) if ratio else rounded(value, error)

    def shift(value: float, digits: str = "") -> str:
        if ratio:
            return f"times {digits or ratio_text(value)}"
        return f"{'minus' if value < 0 else 'plus'} {digits or number(abs(value))}"

    constant, alone = float(forecast.coefficients[0]), len(forecast.terms) == 1
    texts = [number(constant)]
    for term, own in forecast.parts():
        name, covariate = encoding.features[term.feature].name, encoding.measure(term.feature)
        if term.kind == "slope":
            unit = f" ({covariate.unit})" * bool(covariate.unit)
            each = (
                f"exp({own[0]:.3g})" if ratio and not 0.01 < abs(own[0]) < 5 else "" if ratio else f"{abs(own[0]):.3g}"
            )
            texts.append(f"{shift(own[0], each)} for each unit of {name}{unit} above {covariate.text(term.at[0])}")
        elif term.kind != "levels":
            others, shifted = _conditions(term, encoding)
            if alone:
                return f"{number(constant)} where {others}, and {number(constant + own[0])} where {shifted}"
            texts.append(f"{shift(own[0])} where {shifted}")
        elif brief and len(own) > _MOST_LEVELS_SAID:
            texts.append(f"{'times a factor' if ratio else 'plus a shift'} for each of {len(own)} levels of {name}")
        else:
            said = [number(constant + value) if alone else shift(value) for value in own]
            levels = [
                f"{text} where {name} is {_level(encoding, term.feature, code)}"
                for text, code in zip(said, term.at, strict=True)
            ]
            rest = [f"{texts[0]} otherwise"] * (len(own) < len(encoding.features[term.feature].levels or ()))
            texts = [*levels, *rest] if alone else [*texts, *levels]
    return ", ".join(texts)
