"""`bigm`: one residual per type, switched off by a big-M that follows from the radius and the data."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.linear.blocks import (
    LinearCodec,
    define_halfspace,
    linear_model,
    plain_blocks,
    tightened,
)
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import SparseLinear


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    regression = Regression(instance)
    blocks = plain_blocks(regression, instance.site if regression.by_site else np.arange(len(instance)))
    blocks, box = tightened(regression, blocks)
    model = linear_model("bigm", regression, blocks, box)
    if not regression.by_site:
        define_halfspace(model, regression, blocks)
    return PyomoModel(model, LinearCodec(regression, blocks, box))
