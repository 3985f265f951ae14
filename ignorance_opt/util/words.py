"""Putting messages together."""

from __future__ import annotations


def sentences(*parts: str | None) -> str | None:
    """Those that are given, one after another; None if there is none."""
    given = [part for part in parts if part]
    return " ".join(given) if given else None
