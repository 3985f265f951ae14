"""Figures, colours and text for all pictures, and writing a picture to a file."""

from __future__ import annotations

import contextvars
import importlib.util
import io
import os
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ignorance_opt.core.errors import choice, require
from ignorance_opt.util.files import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREY, DARK, BLUE, ORANGE = "#c8c8c8", "#333333", "#1f6fb4", "#d9660b"
_GROUP_COLOURS = (
    "#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#76b7b2", "#edc948", "#b07aa1", "#9c755f",
    "#a0cbe8", "#ff9da7", "#8cd17d", "#b6992d", "#d37295", "#1f3f7a", "#ffbe7d", "#2f6b2f",
)  # fmt: skip
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_OFFSCREEN = contextvars.ContextVar("offscreen", default=False)


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def group_colour(group: int) -> str:
    """Grey is kept for abstaining."""
    return GREY if group < 0 else _GROUP_COLOURS[group % len(_GROUP_COLOURS)]


def literal(text: str, width: int = 60) -> str:
    """Wrapped text in which dollar signs do not start a formula."""
    return textwrap.fill(text, width, break_on_hyphens=False).replace("$", r"\$")


def new_axes(width: float, height: float, columns: int = 1) -> list[Axes]:
    """Axes side by side in a new figure, which pyplot will show unless it is being `rendered`."""
    require("matplotlib", "plot", "Drawing")
    if _OFFSCREEN.get():
        from matplotlib.figure import Figure

        figure = Figure((width, height), layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(1, columns, squeeze=False)[0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def axes_for(ax: Axes | None, width: float = 7.5, height: float = 4.2) -> Axes:
    return new_axes(width, height)[0] if ax is None else ax


def draw_text(text: str, ax: Axes | None) -> Axes:
    """Lines of text as a picture."""
    lines = text.splitlines()
    ax = axes_for(ax, 0.4 + 0.08 * max(map(len, lines)), 0.4 + 0.2 * len(lines))
    ax.text(0, 1, text.replace("$", r"\$"), family="monospace", fontsize=9, va="top", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def side_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], title: str = "") -> None:
    ax.legend(
        handles,
        [literal(label, 40) for label in labels],
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
        title=literal(title, 22),
        title_fontsize=9,
        ncols=1 + len(labels) // 22,
    )


def picture_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's suffix asks for, if it can be drawn."""
    require("matplotlib", "plot", "Drawing")
    return choice("picture format", Path(path).suffix.lower().lstrip("."), FORMATS)


def rendered(draw: Callable[[], Axes], kind: str) -> bytes:
    """The bytes of a picture, drawn with no window."""
    token, out = _OFFSCREEN.set(True), io.BytesIO()
    try:
        figure: Any = draw().figure
    finally:
        _OFFSCREEN.reset(token)
    figure.savefig(out, format=kind, dpi=min(130, 20_000 / max(figure.get_size_inches())))
    return out.getvalue()


def save_picture(draw: Callable[[], Axes], path: str | os.PathLike[str]) -> None:
    data = rendered(draw, picture_format(path))
    with replacing(path) as draft:
        draft.write_bytes(data)
