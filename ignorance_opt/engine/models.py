"""The reduce step: the series of models that a solver is handed during one solve."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.engine.events import Phase
from ignorance_opt.engine.job import Job
from ignorance_opt.engine.progress import REDUCTION, Progress
from ignorance_opt.engine.routes import Reduction
from ignorance_opt.engine.scaling import RescaledCodec, rescaled
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.formulations.model import FixingCodec, Formulation, PyomoModel
from ignorance_opt.search.restricted import Restricted, growing

T = TypeVar("T")


def models_of(job: Job, progress: Progress) -> Iterator[TranslatedModel]:
    """Each is made only once the one before has been solved."""
    formulation = job.route.formulation
    reduction = job.route.reduction
    assert formulation is not None
    if job.users_model is not None:
        yield from _with_fixings(job.users_model, progress) if reduction is Reduction.FIXING else [job.users_model]
    elif reduction is Reduction.RESTRICTED_MODELS:
        for model in _as_reduction(formulation.reduced(job.instance, progress, progress.rule), progress):
            yield _translated(model, progress)
    else:
        yield from growing(lambda _: Restricted(_full_model(formulation, progress), last=True), progress)


def _full_model(formulation: Formulation, progress: Progress) -> TranslatedModel:
    """Built from a rescaled instance if the true one's numbers dwarf the incumbent's score."""
    instance = progress.instance
    progress.emit(Phase("build"))
    scaled = rescaled(instance, progress.known_score)
    model = _translated(formulation.build(scaled), progress)
    if scaled is instance:
        return model
    codec = RescaledCodec(model.codec, scaled, instance)
    return dataclasses.replace(model, codec=codec, omitted_bound=math.inf, unit=scaled.unit / instance.unit)


def _with_fixings(model: TranslatedModel, progress: Progress) -> Iterator[TranslatedModel]:
    """The user's model, with the variables that its codec can rule out held at zero. The incumbent's stay free."""
    arrays = model.arrays
    assert isinstance(model.codec, FixingCodec)
    for unused, omitted_bound in _as_reduction(model.codec.fixings(progress), progress):
        fixed = np.nan_to_num(arrays.pack(unused)) > 0
        if progress.x is not None:
            fixed &= progress.x < 0.5
        yield TranslatedModel(arrays.fixed(fixed, np.zeros(len(arrays))), model.codec, omitted_bound)


def _as_reduction(steps: Iterator[T], progress: Progress) -> Iterator[T]:
    """The same steps, each timed and credited as the reduction's."""
    steps = iter(steps)
    while True:
        progress.emit(Phase("reduction"))
        with progress.crediting(REDUCTION):
            try:
                step = next(steps)
            except StopIteration:
                return
        yield step


def _translated(model: PyomoModel, progress: Progress) -> TranslatedModel:
    if not isinstance(model, PyomoModel) or model.pyomo.component("score") is None:
        raise InputError("A formulation must return a PyomoModel whose objective was set by define_objective.")
    progress.emit(Phase("translate"))
    return TranslatedModel(model.arrays(progress.deadline), model.codec, model.ceiling)
