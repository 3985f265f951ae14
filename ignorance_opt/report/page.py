"""Sections as HTML. All text is escaped, and a page loads nothing and runs no script."""

from __future__ import annotations

import base64
import dataclasses
import os
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ignorance_opt.core.problem import short_name
from ignorance_opt.report import latex
from ignorance_opt.report.pictures.canvas import can_draw, rendered
from ignorance_opt.report.result_tables import composition_blocks, overlap_table, rule_table
from ignorance_opt.report.sections import Block, Section, Verbatim, constraints_section, notes_section
from ignorance_opt.report.tables import readable
from ignorance_opt.report.text import (
    BELOW,
    SEARCH_CAVEAT,
    effect_cells,
    estimate_cells,
    figures_note,
    proof_rows,
    rule_sentence,
    shows_effects,
)
from ignorance_opt.results.regions import people_text
from ignorance_opt.results.result import Result
from ignorance_opt.util.files import check_suffix, write_text
from ignorance_opt.util.version import VERSION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SITES_PAIRED = 20
_STYLE = """
.ignorance-opt { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: auto; overflow-wrap: break-word }
.ignorance-opt h1 { font-size: 1.5em }
.ignorance-opt h2 { font-size: 1.15em; margin: 1.6em 0 .5em; border-bottom: 1px solid #8886 }
.ignorance-opt summary { cursor: pointer; margin: .8em 0 }
.ignorance-opt summary h2 { display: inline; border: 0; font-size: 1em }
.ignorance-opt table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums }
.ignorance-opt td, .ignorance-opt th { padding: .25em .7em; border-bottom: 1px solid #8884; text-align: left;
  vertical-align: top }
.ignorance-opt .number { text-align: right; white-space: nowrap }
.ignorance-opt td { white-space: pre-line }
.ignorance-opt .long { min-width: 13em }
.ignorance-opt .figures { white-space: pre }
.ignorance-opt .wide, .ignorance-opt pre { overflow-x: auto }
.ignorance-opt pre { font-size: .85em }
@media (max-width: 40rem) {
  .ignorance-opt td, .ignorance-opt th { padding: .2em .35em; font-size: .85em }
  .ignorance-opt tr:has(> th.long) { display: none }
  .ignorance-opt tr:has(> td.long) td { display: flex; gap: 1em; justify-content: space-between; border: 0 }
  .ignorance-opt tr:has(> td.long) td::before { content: attr(data-label); color: #777; white-space: normal;
    text-align: left }
  .ignorance-opt tr:has(> td.long) td:empty { display: none }
  .ignorance-opt tr:has(> td.long) { display: block; border-bottom: 1px solid #8886; padding: .4em 0 }
}
.ignorance-opt img { max-width: 100%; background: white }
"""


def rule_section(result: Result) -> Section:
    """A row per region and a column per outcome."""
    rule, regions = result.fitted(), result.regions
    table = result.table[["condition", "group", "types", "share"]].copy()
    table["group"] = ["abstain" if group < 0 else str(group) for group in table["group"]]
    if regions[0].people:
        table["people"] = [people_text(region.people).replace(", ", "\n") for region in regions]
    cells = [(effect_cells(rule, r, region), estimate_cells(region)) for r, region in enumerate(regions)]
    for q, outcome in enumerate(rule.outcomes if shows_effects(rule) else ()):
        texts = [
            "\n".join(part[q] for part in parts if part) if region.overlap else "no overlap"
            for region, parts in zip(regions, cells, strict=True)
        ]
        table.insert(table.shape[1], outcome, texts, allow_duplicates=True)
    unit = [f"Effects are in {result.settings['effect_unit']}."] if "effect_unit" in result.settings else []
    notes = unit + [BELOW] * any(region.estimate for region in regions) + [SEARCH_CAVEAT] * shows_effects(rule)
    equations = [Verbatim("\n".join(lines))] if (lines := rule.model_class.presentation_part.equations(rule)) else []
    legend = " ".join(unit + [figures_note(regions)] * shows_effects(rule))
    printed: list[Block] = [*equations, rule_table(result), *[legend] * bool(legend)]
    return Section("Rule", *equations, table, *[" ".join(notes)] * bool(notes), picture=result.plot, printed=printed)


def proof_sections(result: Result, full: bool = True) -> list[Section]:
    """The proof and the warnings; if `full`, also the progress, the sites and the settings."""
    progress = (lambda: result.plot("trace")) if full and result.rule is not None else None
    sections = [Section("Proof", dict(proof_rows(result)), picture=progress), *notes_section(result.warnings)]
    if full:
        versions = {"versions": ", ".join(f"{name} {version}" for name, version in result.versions.items())}
        settings = dataclasses.asdict(result.problem) | result.settings | versions
        settings.pop("constraints", None)
        sections += [
            *site_sections(result),
            Section("Settings", {name: str(value) for name, value in settings.items()}),
        ]
    return sections


def site_sections(result: Result) -> list[Section]:
    sites = len({site for region in result.regions for site in region.sites})
    sections = [Section("Sites", *composition_blocks(result), picture=lambda: result.plot("sites"))] if sites else []
    if 1 < sites <= _MOST_SITES_PAIRED and len(result.regions) > 1:
        legend = "The share of two sites' weight that falls in the same groups, the basin counting as one."
        printed: list[Block] = [legend, overlap_table(result)]
        sections.append(
            Section("Overlap between sites", legend, picture=lambda: result.plot("overlap"), printed=printed)
        )
    return sections


def result_sections(result: Result, full: bool = True) -> list[Section]:
    rest = [*constraints_section(result.problem.constraints), *proof_sections(result, full)]
    if result.rule is None:
        return rest
    conclusion = (
        f"The rule {rule_sentence(result)}. It has not been checked on held-out data, and the best rule for pure noise "
        "has groups too: analyze tells whether these are real."
    )
    return [*[Section("Conclusion", conclusion)] * full, rule_section(result), *rest]


def write_result_page(result: Result, path: str | os.PathLike[str]) -> None:
    write_page(short_name(result.problem, with_constraints=False), result_sections(result), path)


def result_latex(result: Result, section: str | None) -> str:
    return latex.tables(result_sections(result), section)


def report_format(path: str | os.PathLike[str]) -> str:
    """The format that a report's name asks for."""
    if Path(path).suffix.lower() == ".tex":
        return "LaTeX"
    check_suffix(path, "HTML", " For a LaTeX document, end it in .tex.")
    return "HTML"


def write_page(title: str, sections: Sequence[Section], path: str | os.PathLike[str]) -> None:
    if report_format(path) == "LaTeX":
        write_text(path, latex.document(title, sections))
        return
    footer = f"Made with ignorance-opt {VERSION}." + ("" if can_draw() else " Install matplotlib for pictures.")
    write_text(
        path,
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f'<title>{escape(title)}</title>\n</head>\n<body style="margin: 1rem">\n'
        f"{fragment(sections, title, footer)}\n</body>\n</html>\n",
    )


def fragment(sections: Sequence[Section], title: str = "", footer: str = "") -> str:
    parts = [f"<h1>{escape(title)}</h1>"] if title else []
    for section in sections:
        heading = f"<h2>{escape(section.title)}</h2>"
        parts += [f"<details><summary>{heading}</summary>"] if section.folded else [heading] * (section.title != title)
        parts += [_image(section.picture, section.title)] if section.picture and can_draw() else []
        parts += [*map(_block, section.blocks), *["</details>"] * section.folded]
    parts += [f"<p><small>{escape(footer)}</small></p>"] if footer else []
    return (
        f'<style>{_STYLE}</style>\n<div class="ignorance-opt tex2jax_ignore mathjax_ignore">\n'
        + "\n".join(parts)
        + "\n</div>"
    )


def _image(draw: Callable[[], Axes], title: str) -> str:
    data = base64.b64encode(rendered(draw, "svg")).decode()
    return f'<p><img alt="Picture: {escape(title)}" src="data:image/svg+xml;base64,{data}"></p>'


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, Verbatim):
        return f"<pre>{escape(block.text)}</pre>"
    if isinstance(block, dict):
        rows = [f"<th>{escape(label)}</th><td>{escape(value)}</td>" for label, value in block.items()]
    else:
        rows = _table_rows(block)
    return '<div class="wide"><table>\n' + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table></div>"


def _table_rows(frame: pd.DataFrame) -> list[str]:
    texts, kinds = readable(frame, ""), []
    for position, kind in enumerate(frame.dtypes):
        longest = max((len(line) for text in texts.iloc[:, position] for line in text.split("\n")), default=0)
        kinds.append("number" if kind.kind in "iuf" else "long" if longest > 26 else "figures")

    def row(tag: str, cells: Sequence[object]) -> str:
        return "".join(
            f'<{tag} class="{kind}" data-label="{escape(str(name))}">{escape(str(text))}</{tag}>'
            for kind, name, text in zip(kinds, frame.columns, cells, strict=True)
        )

    return [row("th", list(frame.columns)), *(row("td", cells) for cells in texts.itertuples(index=False, name=None))]
