"""`bigm`: one residual per type, switched off by a big-M that follows from the radius and the data."""

from __future__ import annotations

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.formulations.linear.blocks import LinearCodec, full_model, plain_blocks, tightened
from ignorance_opt.formulations.model import PyomoModel
from ignorance_opt.linear.fitting import Regression
from ignorance_opt.linear.problem import SparseLinear


def build(instance: Instance[SparseLinear]) -> PyomoModel:
    regression = Regression(instance)
    blocks = plain_blocks(regression, instance.site if regression.by_site else np.arange(len(instance)))
    blocks, box = tightened(regression, blocks)
    return PyomoModel(full_model("bigm", regression, blocks, box), LinearCodec(regression, blocks, box))
