"""Which data a piece of evidence rests on, so that estimates are not called honest on data that chose the rule."""

from __future__ import annotations

import base64
import hashlib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.errors import counted
from ignorance_opt.util.arrays import Array, Floats, Ints, distinct

_DISTINCT, _SHARED = 0.95, 0.2


@dataclass(frozen=True, eq=False)
class Provenance:
    """Positions among the rows of a source that is known by a digest of its contents."""

    source: str
    rows: Ints
    clusters: Ints | None = None
    contents: Array | None = None
    """A hash of each row, which recognises it in a source that the user has cut or shuffled."""

    def overlap(self, other: Provenance) -> str | None:
        """What the two share, if anything."""
        if self.source == other.source:
            if shared := len(np.intersect1d(distinct(self.rows), distinct(other.rows), assume_unique=True)):
                return counted(shared, "row")
            if self.clusters is not None and other.clusters is not None:
                shared = len(np.intersect1d(self.clusters, other.clusters))
            return counted(shared, "cluster") if shared else None
        if self.contents is None or other.contents is None:
            return None
        ours, theirs = distinct(self.contents), distinct(other.contents)
        telling = len(ours) >= _DISTINCT * len(self.contents) and len(theirs) >= _DISTINCT * len(other.contents)
        shared = len(np.intersect1d(ours, theirs))
        return (
            counted(shared, "identical row")
            if telling and shared > max(4, _SHARED * min(len(ours), len(theirs)))
            else None
        )

    def take(self, chosen: Array) -> Provenance:
        parts = (None if part is None else part[chosen] for part in (self.clusters, self.contents))
        return Provenance(self.source, self.rows[chosen], *parts)

    def saved(self) -> dict[str, str]:
        bits = np.packbits(np.bincount(self.rows) > 0).tobytes()
        return {"source": self.source, "rows": base64.b64encode(zlib.compress(bits)).decode()}

    @classmethod
    def read(cls, saved: Mapping[str, str]) -> Provenance:
        bits = zlib.decompressobj().decompress(base64.b64decode(saved["rows"]), 1 << 27)
        return cls(saved["source"], np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8))))


def provenance_of(
    measured: Floats, covariates: Any, rows: Ints | None = None, clusters: Ints | None = None
) -> Provenance:
    """`measured` has a row for each row of the source, and `covariates` is a frame of those in `rows`."""
    import pandas as pd

    rows = np.arange(len(measured)) if rows is None else rows
    parts = pd.DataFrame(measured[rows]), covariates.reset_index(drop=True).sort_index(axis=1)
    values = pd.concat([part for part in parts if part.shape[1]], axis=1)  # pandas 2.2 warns of an empty part.
    digest = hashlib.blake2b(np.ascontiguousarray(measured).tobytes(), digest_size=12).hexdigest()
    return Provenance(digest, rows, clusters, pd.util.hash_pandas_object(values, index=False).to_numpy())
