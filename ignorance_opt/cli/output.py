"""Where a command's findings go: standard output, and the files that flags ask for."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ignorance_opt.cli.flags import Flags, flag_name, together
from ignorance_opt.core.errors import InputError
from ignorance_opt.report.page import report_format
from ignorance_opt.report.pictures.canvas import picture_format, save_picture
from ignorance_opt.results.result import Result, Status
from ignorance_opt.results.storage import to_document
from ignorance_opt.util.files import check_suffix, json_text, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INTERRUPTED = 130
_INPUTS = "file", "validation", "first", "saved", "instance", "solution"
json_flag = click.option("--json", is_flag=True, help="Print JSON instead of text.")
output_flags = together(
    json_flag,
    click.option("--plot", metavar="FILE", help="Draw a picture: .png, .svg or .pdf."),
    click.option("--report", metavar="FILE", help="Write a self-contained page (.html) or a LaTeX document (.tex)."),
    click.option("--latex", metavar="FILE.tex", help="Write only the tables, to include in a paper."),
)
save_flag = click.option("--save", metavar="FILE.json", help="Save the result, for `predict` or as a warm start.")
sites_flag = click.option("--plot-sites", metavar="FILE", help="Draw each site's share in each group.")
save_instance_flag = click.option(
    "--save-instance", metavar="FILE.json", help="Save the problem, the types, the cost and the rule, for `check`."
)


def check_outputs(flags: Flags) -> None:
    """Fail before the work is done, not after it; and never write over an input."""
    taken = {_resolved(flags[name]): "an input" for name in _INPUTS if flags.get(name)}
    for name in ("save", "save_instance", "plot", "plot_sites", "report", "latex", "plan", "table", "output", "legend"):
        if flags.get(name) is None:
            continue
        path, flag = _resolved(flags[name]), flag_name(name)
        if path in taken:
            raise InputError(f"{flag} {flags[name]} would overwrite {taken[path]}.")
        stream = path.is_char_device() or Path(flags[name]).is_fifo()
        if not stream and (path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK)):
            raise InputError(
                f"Cannot write {flags[name]} ({flag}): it must be a file in a folder that can be written to."
            )
        taken[path] = f"the file of {flag}"
    for name, check in ("plot", picture_format), ("plot_sites", picture_format), ("report", report_format):
        if flags.get(name) is not None:
            check(flags[name])
    if flags.get("plot_sites") is not None and not flags["site"]:
        raise InputError("--plot-sites needs --site.")
    for name, form in ("latex", "LaTeX"), ("plan", "CSV"), ("table", "CSV"), ("save_instance", "JSON"):
        if flags.get(name) is not None:
            check_suffix(flags[name], form)


def _resolved(path: str) -> Path:
    return Path(path).expanduser().resolve()


def deliver(flags: Flags, findings: Any, document: Callable[[], Any], draw: Callable[[], Axes] | None) -> None:
    """`findings` has a summary and a report. They are printed first, so that a failure to write loses nothing."""
    click.echo(json_text(document()) if flags["json"] else findings.summary())
    if flags["report"]:
        findings.report(flags["report"])
    if flags["latex"]:
        write_text(flags["latex"], findings.latex())
    if flags["plot"] and draw:
        save_picture(draw, flags["plot"])


def draw_sites(flags: Flags, result: Result) -> None:
    if flags["plot_sites"] and result.rule:
        save_picture(lambda: result.plot("sites"), flags["plot_sites"])


def records(**frames: Any) -> dict[str, Any]:
    """Tables as JSON holds them. One that there is not is null."""
    return {name: None if frame is None else frame.to_dict("records") for name, frame in frames.items()}


def deliver_result(flags: Flags, result: Result, check: Callable[[], Any] | None = None) -> int:
    """Returns the exit code. `check` gives the result with further findings."""
    try:
        deliver(flags, check() if check else result, lambda: to_document(result), result.plot if result.rule else None)
    finally:
        if flags["save"] and result.rule:
            result.save(flags["save"])
    return exit_code(result)


def exit_code(result: Result) -> int:
    return status_code(result.status, result.rule is not None, result.message)


def status_code(status: Status, has_rule: bool, message: str) -> int:
    if status is Status.INTERRUPTED:
        return INTERRUPTED
    if has_rule and status is not Status.SOLVER_ERROR:
        return 0
    click.echo(f"Error: status {status}. {message}", err=True)
    return 1
