"""The simulated data of the collection's instances.

Random bytes come from SHAKE-128, and all arithmetic is on integers. So nothing depends on NumPy's generators or on
a machine's rounding. Any change here that moves a value breaks the checksums: give new data a new name instead.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Bools, Ints

ONE = 1 << 16
"""Values are held as whole multiples of one over this, which a double holds exactly."""
_STRENGTHS = {"clear": (100, 200), "weak": (30, 40), "none": (0, 0)}
"""In hundredths: the size of the planted effects, and the standard deviation of the wild ones."""
_CENTRES = ((2, 1), (-2, 1), (0, -2), (3, -2), (-3, -2), (0, 4))


@dataclass(frozen=True)
class Recipe:
    """What is planted in one instance's data. Its name seeds them."""

    name: str
    shape: str
    structure: str
    types: int
    columns: int = 2
    outcomes: int = 1
    sites: int = 0
    planted: int = 2
    """The number of cells, or of linear terms."""
    ties: bool = False
    tails: bool = False
    category: bool = False
    """Whether the site is a covariate too."""
    correlated: bool = False

    def whole(self, stream: str, *shape: int) -> Ints:
        """Uniform integers below `ONE`."""
        data = hashlib.shake_128(f"{self.name}/{stream}".encode()).digest(2 * math.prod(shape))
        return np.frombuffer(data, "<u2").astype(np.int64).reshape(shape)

    def normal(self, stream: str, *shape: int) -> Ints:
        """A sum of twelve uniform numbers, which has mean 0 and variance 1 and is close to normal."""
        return sum((self.whole(f"{stream}/{k}", *shape) for k in range(12)), np.full(shape, -6 * (ONE - 1), np.int64))


def simulated(recipe: Recipe) -> Evidence:
    n, x = recipe.types, _covariates(recipe)
    site = np.arange(n, dtype=np.int64) % (recipe.sites or 1)
    (signal, scatter), (stable, is_wild) = _STRENGTHS[recipe.structure], _planted(recipe, x, site)
    shape = n, recipe.outcomes
    truth = stable[:, None] * signal * (5 - np.arange(recipe.outcomes)) // 500
    truth += is_wild[:, None] * scatter * recipe.normal("wild", *shape) // 100
    if recipe.tails:  # A ratio of normals is Cauchy. It strikes the wild types and one in twenty of the rest.
        struck = is_wild | (recipe.whole("struck", n) < ONE // 20)
        truth += struck[:, None] * (ONE * recipe.normal("top", *shape) // (recipe.normal("bottom", *shape) | 1))
    error = np.full(shape, 64) if recipe.ties else 40 + recipe.whole("error", *shape) % 41  # In 256ths.
    effect = truth + error * recipe.normal("noise", *shape) // 256
    size = np.full(n, 10) if recipe.ties else 5 + recipe.whole("size", n) % 16
    effect = _rounded(effect, ONE // 4) if recipe.ties else effect
    frame = pd.DataFrame(x / ONE, columns=[f"x{j}" for j in range(recipe.columns)])
    labels = pd.Series([f"s{s + 1:03}" for s in site.tolist()], name="site") if recipe.sites else None
    if recipe.category:
        frame["site"] = labels
    effects = pd.DataFrame(effect / ONE, columns=[f"effect{q + 1}" for q in range(recipe.outcomes)])
    return Evidence(frame, effects, error**2 / ONE, size, labels)


def checksum(evidence: Evidence) -> str:
    """SHA-256 of the covariates, effects, variances and sizes as little-endian doubles, then of the sites' names."""
    digest = hashlib.sha256()
    for part in evidence.matrix, evidence.effect, evidence.variance, evidence.size:
        digest.update(np.ascontiguousarray(part, "<f8").tobytes())
    digest.update(",".join(() if evidence.site is None else evidence.site).encode())
    return digest.hexdigest()


def _rounded(values: Ints, step: int) -> Ints:
    return (values + step // 2) // step * step


def _covariates(recipe: Recipe) -> Ints:
    x = recipe.normal("x", recipe.types, recipe.columns)
    for j in range(1, recipe.columns) if recipe.correlated else ():  # Neighbours have a correlation of 0.8.
        x[:, j] = (4 * x[:, j - 1] + 3 * x[:, j]) // 5
    return _rounded(x, ONE // (16 if recipe.shape == "intervals" else 2)) if recipe.ties else x


def _planted(recipe: Recipe, x: Ints, site: Ints) -> tuple[Ints, Bools]:
    """The stable effects at full strength, and which types are wild."""
    first, last, nobody = x[:, 0], x[:, -1], np.zeros(len(x), dtype=bool)
    if recipe.shape == "tree":
        tenths = np.where(first > ONE // 2, 1, np.where(last > 0, 4, 8) + 3 * (site % 3 == 1))
        return tenths * ONE // 10, (first > ONE // 2) & (x[:, 1] > ONE // 2)
    if recipe.shape == "intervals":
        stretch = np.searchsorted(np.array([-4, -1, 1, 2, 5]) * ONE // 4, first)
        return np.array([0, 6, 2, 5, 9, 4])[stretch] * ONE // 10, stretch == 3
    if recipe.shape == "cells":
        centres = np.array(_CENTRES[: recipe.planted]) * ONE // 3 + recipe.normal("centres", recipe.planted, 2) // 4
        cell = ((x[:, None, :2] - centres) ** 2).sum(axis=2).argmin(axis=1)
        return np.array([4, 0, 8, 12, -4, 16])[cell] * ONE // 10, cell == 0
    terms = np.argsort(recipe.whole("terms", recipe.columns), kind="stable")[: recipe.planted]
    slopes = (25 + recipe.whole("slopes", recipe.planted) % 26) * (1 - 2 * (recipe.whole("signs", recipe.planted) % 2))
    wild = {"halfspace": 2 * first + x[:, 1] > 2 * ONE, "sites": site % 6 == 0, "terms": nobody}[recipe.shape]
    return 3 * ONE // 10 + x[:, terms] @ slopes // 100, wild
