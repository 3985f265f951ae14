"""Tables for reading, whose numbers carry no more digits than their errors allow."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_WITH_SE = ("estimate", "fitted", "low", "high", "loss", "upper", "ordered_upper")
_RATIOS = ("ratio", "ratio_low", "ratio_high")
_SHARES = ("share", "abstain_share", "abstained", "used")
_LONG = 80
OWN_HEADINGS, KEYS = "own_headings_from", "keys"
"""In a frame's `attrs`: the position from which its headings are the user's names, and how many columns name a row."""


def rounded(value: float, se: float = math.nan) -> str:
    """To the place of the error's second digit; with no error, to four digits."""
    if not (1e-15 * abs(value) < se < math.inf and math.isfinite(value)):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"
    places = 1 - math.floor(math.log10(float(f"{se:.2g}")))
    value = round(value, places) + 0.0
    digits = places + math.floor(math.log10(abs(value))) if value else 0
    if places > 6 or abs(value) >= 1e15 or digits > 14:
        return f"{value:.{min(14, max(0, digits))}e}" if value else "0"
    return f"{value:.{max(0, places)}f}"


def cell_text(cell: object, absent: str = "NaN", digits: int = 5) -> str:
    """A few digits of a number, but all of a whole one."""
    if isinstance(cell, float) and math.isnan(cell):
        return absent
    if isinstance(cell, float):
        whole = cell.is_integer() or 10**digits - 0.5 <= abs(cell) < 1e5 - 0.5
        return f"{cell:.0f}" if whole and abs(cell) < 1e15 else f"{cell:.{digits}g}"
    return str(cell)


def readable(frame: pd.DataFrame, absent: str, digits: int = 5) -> pd.DataFrame:
    """Every cell as text. The error of x, `x_low` and `x_high` is in `x_se` or, for the usual estimates, in `se`."""
    texts = frame.astype(object)
    for position, (name, values) in enumerate(frame.items()):
        stem = str(name).removesuffix("_low").removesuffix("_high")
        candidates = [name] * str(name).endswith(("se", "_se")) + [f"{stem}_se"] + ["se"] * (name in _WITH_SE)
        errors = next((frame[other] for other in candidates if other in frame), None)
        if values.dtype.kind == "f" and name in _SHARES:
            cells = [absent if math.isnan(value) else f"{value:.1%}" for value in values]
        elif values.dtype.kind == "f" and name in _RATIOS:
            cells = [
                absent if math.isnan(value) else f"{value:.0f}" if value >= 100 else f"{value:#.3g}" for value in values
            ]
        elif values.dtype.kind == "f" and errors is not None and errors.ndim == 1:
            cells = [absent if math.isnan(v) else rounded(v, se) for v, se in zip(values, errors, strict=True)]
        else:
            cells = [cell_text(value, absent, digits) for value in values.tolist()]
        texts.isetitem(position, cells)
    return texts


def table_text(frame: pd.DataFrame) -> str:
    """Long conditions go last and unpadded, so that the figures stay in view."""
    if not len(frame):
        return "(none)"
    texts = readable(frame, "NaN")
    if list(texts).count("condition") != 1 or texts.shape[1] == 1 or texts["condition"].str.len().max() <= _LONG:
        return texts.to_string(index=False)
    conditions = ["condition", *texts.pop("condition")]
    return "\n".join(map("  ".join, zip(texts.to_string(index=False).split("\n"), conditions, strict=True)))
