"""Simulated studies with a known structure, for the demo, the benchmarks and trying things out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ignorance_opt.core.errors import Seed, choice, integer, integer_seed, real
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.util.arrays import Bools, Floats

SHAPES = ("tree", "cells", "halfspace", "sites")
_COVARIATES = ("consumption", "assets", "food_security", "loans")


def simulate(
    shape: str = "tree",
    types: int = 800,
    covariates: int = 4,
    outcomes: int = 1,
    sites: int = 6,
    terms: int = 3,
    wild: float = 2.0,
    seed: Seed = 0,
) -> Evidence:
    """Simulate a multi-site study whose effects follow a simple rule, except in one region where they are wild.

    Parameters
    ----------
    shape : {"tree", "cells", "halfspace", "sites"}
        "tree" plants a depth-3 tree that is wild in a corner of about 4% of the types, and makes the site a covariate.
        "cells" plants three nearest-centroid cells in the first two covariates, one of them wild. The other two are
        linear, and wild on about 15% of the types beyond a line in the first two covariates, or at the last site.
    types : int
        The number of types.
    covariates : int
        The number of numeric covariates, which are independent standard normals.
    outcomes : int
        The number of outcomes.
    sites : int
        The number of sites.
    terms : int
        For the linear shapes, the effect depends on this many covariates, the last ones.
    wild : float
        The standard deviation of the true effects in the wild region.
    seed : int
        Seeds the whole study.

    Returns
    -------
    Evidence
        Each type stands for 8 to 12 participants.

    Examples
    --------
    >>> import ignorance_opt as ig
    >>> ig.simulate("cells", types=100, covariates=2)
    <Evidence: 100 types, 2 covariates, 1 outcome, 6 sites>
    """
    choice("shape", shape, SHAPES)
    n, width, count = integer("types", types, 1), integer("covariates", covariates, 2), integer("outcomes", outcomes, 1)
    rng = np.random.default_rng(integer_seed(seed))
    x = rng.normal(size=(n, width))
    site = rng.permutation(n) % integer("sites", sites, 1)
    stable, is_wild = _structure(shape, x, site == sites - 1, min(integer("terms", terms), width), rng)
    truth = stable[:, None] * np.linspace(1.0, 0.6, count)
    truth += is_wild[:, None] * real("wild", wild) * rng.normal(size=truth.shape)
    size = rng.integers(8, 13, n)
    variance = rng.uniform(0.3, 0.9, truth.shape) / size[:, None]
    names = _COVARIATES[:width] if shape == "tree" and width <= len(_COVARIATES) else [f"x{j}" for j in range(width)]
    frame, labels = pd.DataFrame(x, columns=list(names)), pd.Series([f"site {s + 1}" for s in site], name="site")
    if shape == "tree" and sites > 1:
        frame["site"] = labels
    effect = truth + np.sqrt(variance) * rng.normal(size=truth.shape)
    columns = ["effect"] if count == 1 else [f"outcome{q + 1}" for q in range(count)]
    return Evidence(frame, pd.DataFrame(effect, columns=columns), variance, size, labels)


def _structure(shape: str, x: Floats, last_site: Bools, terms: int, rng: Any) -> tuple[Floats, Bools]:
    if shape == "tree":
        stable = np.where(x[:, 0] > 0.7, 0.1, np.where(x[:, -1] > 0, 0.3, 0.65)) + 0.3 * last_site * (x[:, 0] <= 0.7)
        return stable, (x[:, 0] > 0.7) & (x[:, 1] > 0.95)
    if shape == "cells":
        angles = rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(3) / 3
        cell = (x[:, :2] @ np.array([np.cos(angles), np.sin(angles)])).argmax(axis=1)
        return np.array([0.0, 0.8, 0.4])[cell], cell == 2
    slopes = rng.choice([-1, 1], terms) * rng.uniform(0.25, 0.5, terms)
    return 0.3 + x[:, x.shape[1] - terms :] @ slopes, last_site if shape == "sites" else x[:, 0] + 0.5 * x[:, 1] > 1.15
