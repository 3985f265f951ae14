"""Rules from the master's fractional solution: centroids are fitted to some of its columns, and then annealed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ignorance_opt.core.instance import Instance
from ignorance_opt.gmeans.anneal import anneal, landscape
from ignorance_opt.gmeans.branch_price.pool import Pool
from ignorance_opt.gmeans.branch_price.relaxation import Relaxation
from ignorance_opt.gmeans.cells import fitted_cells
from ignorance_opt.gmeans.problem import GMeans
from ignorance_opt.search.monitor import Monitor
from ignorance_opt.util.arrays import Bools, Floats

_MOVES_PER_CELL, _HEAT = 5000, 0.4
_SHARPEST = 200.0


def chosen_columns(pools: Sequence[Pool], cells: int, rng: np.random.Generator) -> tuple[Bools, Bools]:
    """The members and statuses of some columns, drawn one by one with odds that favour weight and little overlap."""
    members, abstains, weights = (
        np.concatenate([getattr(pool, name) for pool in pools]) for name in ("members", "abstains", "weights")
    )
    chosen: list[int] = []
    while len(chosen) < cells:
        new = (members & ~members[chosen].any(axis=0)).sum(axis=1) / members.sum(axis=1)
        odds = (weights + 1e-9) * new**8
        if not odds.any():
            break
        chosen.append(int(rng.choice(len(odds), p=odds / odds.sum())))
    return members[chosen], abstains[chosen]


def fitted_layout(x: Floats, members: Bools, power: bool) -> Floats:
    """Centroids, with offsets as a last column, by a multinomial logit of the sets on squared distances."""
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    cells, axes, covered = len(members), x.shape[1], members.any(axis=0)
    first = np.column_stack([members @ x / members.sum(axis=1)[:, None], np.zeros(cells)])
    bounds = [*zip(x.min(axis=0), x.max(axis=0), strict=True), (None, None) if power else (0.0, 0.0)]
    x, target = x[covered], members[:, covered] / members[:, covered].sum(axis=0)

    def loss(flat: Floats) -> tuple[float, Floats]:
        layout, sharpness = flat[:-1].reshape(cells, axes + 1), np.exp(flat[-1])
        towards = layout[:, None, :-1] - x
        logits = -sharpness * ((towards**2).sum(axis=2) + layout[:, -1:])
        logs = log_softmax(logits, axis=0)
        excess = np.exp(logs) - target
        slopes = -sharpness * np.column_stack([2 * np.einsum("gi,gij->gj", excess, towards), excess.sum(axis=1)])
        return -float((target * logs).sum()), np.append(slopes, (excess * logits).sum())

    limits = [*bounds * cells, (0.0, np.log(_SHARPEST))]
    found = minimize(loss, np.append(first, 1.0), jac=True, method="L-BFGS-B", bounds=limits, options={"maxiter": 40})
    return np.array(found.x[:-1].reshape(cells, axes + 1))


def round_columns(instance: Instance[GMeans], monitor: Monitor, relaxation: Relaxation) -> None:
    """Offer one rule. Cells for which no column is left begin at random types."""
    x, points, tools = instance.points, relaxation.setting.points, relaxation.tools
    cells, rng = min(instance.problem.cells, len(points)), tools.rng
    if not sum(map(len, relaxation.pools)) or tools.expired():
        return
    members, abstains = chosen_columns(relaxation.pools, cells, rng)
    layout = fitted_layout(x[points.first], members, instance.problem.geometry == "power")
    spare = x[rng.integers(len(x), size=cells - len(layout))]
    layout = np.vstack([layout, np.column_stack([spare, np.full(len(spare), layout[:, -1].max())])])
    predicts = np.append(~abstains, np.ones(len(spare), dtype=bool))
    heat = _HEAT * min(monitor.score, instance.pooled) / len(x)
    land = landscape(instance, 2 * monitor.score)
    anneal(land, layout, predicts, _MOVES_PER_CELL * cells, heat, int(rng.integers(2**31)), tools.stop)
    monitor.offer(fitted_cells(instance, layout[:, :-1], layout[:, -1], hint=predicts), "exact")
