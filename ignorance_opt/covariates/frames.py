"""Tables of any library as pandas frames."""

from __future__ import annotations

from typing import Any

from ignorance_opt.core.errors import require


def from_any_library(data: Any) -> Any:
    """A polars, Arrow or similar frame or series in pandas, where ordered categories stay so. All else is left."""
    if type(data).__module__.partition(".")[0] in ("builtins", "numpy", "pandas", "pathlib"):
        return data
    import narwhals

    wrapped = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    if not isinstance(wrapped, narwhals.DataFrame | narwhals.Series):
        return data
    require("pyarrow", "files", f"Reading a {type(data).__module__.partition('.')[0]} table")
    converted: Any = wrapped.to_pandas()
    return converted.rename(wrapped.name or None) if isinstance(wrapped, narwhals.Series) else converted
