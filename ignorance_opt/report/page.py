"""Sections as HTML. All text is escaped, and a page loads nothing and runs no script."""

from __future__ import annotations

import base64
import dataclasses
import os
from collections.abc import Callable, Sequence
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from ignorance_opt.core.files import write_text
from ignorance_opt.core.problem import short_name
from ignorance_opt.core.result import Result
from ignorance_opt.core.version import VERSION
from ignorance_opt.report.pictures.canvas import can_draw, rendered
from ignorance_opt.report.sections import Block, Section, Verbatim, notes_section
from ignorance_opt.report.text import SEARCH_CAVEAT, cell_text, proof_rows, shows_effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE = """
.ignorance-opt { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: auto; overflow-wrap: break-word }
.ignorance-opt h1 { font-size: 1.5em }
.ignorance-opt h2 { font-size: 1.15em; margin: 1.6em 0 .5em; border-bottom: 1px solid #8886 }
.ignorance-opt table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums }
.ignorance-opt td, .ignorance-opt th { padding: .25em .7em; border-bottom: 1px solid #8884; text-align: left;
  vertical-align: top }
.ignorance-opt .number { text-align: right; white-space: nowrap }
.ignorance-opt .wide, .ignorance-opt pre { overflow-x: auto }
.ignorance-opt pre { font-size: .85em }
.ignorance-opt img { max-width: 100%; background: white }
"""


def result_sections(result: Result, full: bool = True) -> list[Section]:
    """The rule, the proof and the warnings; if `full`, also the progress, the sites and the settings."""
    rule, sections = result.rule, []
    if rule is not None:
        table = result.table
        table["group"] = ["abstain" if group < 0 else str(group) for group in table["group"]]
        equations = [Verbatim("\n".join(lines))] if (lines := rule.model_class.equations(rule)) else []
        caveat = [SEARCH_CAVEAT] if shows_effects(rule) else []
        sections.append(Section("Rule", *equations, table, *caveat, picture=result.plot))
    progress = (lambda: result.plot("trace")) if full and rule is not None else None
    sections += [Section("Proof", dict(proof_rows(result)), picture=progress), *notes_section(result.warnings)]
    if full and any(region.sites for region in result.regions):
        sections.append(Section("Sites", picture=lambda: result.plot("sites")))
    if full:
        versions = {"versions": ", ".join(f"{name} {version}" for name, version in result.versions.items())}
        settings = dataclasses.asdict(result.problem) | result.settings | versions
        sections.append(Section("Settings", {name: str(value) for name, value in settings.items()}))
    return sections


def write_result_page(result: Result, path: str | os.PathLike[str]) -> None:
    write_page(short_name(result.problem), result_sections(result), path)


def write_page(title: str, sections: Sequence[Section], path: str | os.PathLike[str]) -> None:
    footer = f"Made with ignorance-opt {VERSION}." + ("" if can_draw() else " Install matplotlib for pictures.")
    write_text(
        path,
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">\n"
        f'<title>{escape(title)}</title>\n</head>\n<body style="margin: 1.5rem">\n'
        f"{fragment(sections, title, footer)}\n</body>\n</html>\n",
    )


def fragment(sections: Sequence[Section], title: str = "", footer: str = "") -> str:
    parts = [f"<h1>{escape(title)}</h1>"] if title else []
    for section in sections:
        parts += [f"<h2>{escape(section.title)}</h2>"] if section.title != title else []
        parts += [_image(section.picture, section.title)] if section.picture and can_draw() else []
        parts += map(_block, section.blocks)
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
    kinds = [' class="number"' if kind.kind in "iuf" else "" for kind in frame.dtypes]

    def row(tag: str, cells: Sequence[object]) -> str:
        texts = (cell_text(cell, "") for cell in cells)
        return "".join(f"<{tag}{kind}>{escape(text)}</{tag}>" for kind, text in zip(kinds, texts, strict=True))

    return [row("th", list(frame.columns)), *(row("td", cells) for cells in frame.itertuples(index=False, name=None))]
