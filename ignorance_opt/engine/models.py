"""The series of models that a solver is handed during one solve, and their translation to arrays."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.membership import constant_rule
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.events import Phase
from ignorance_opt.engine.reporter import Reporter
from ignorance_opt.engine.trust import MildCodec, milder
from ignorance_opt.formulations.model import Codec, Formulation, PyomoModel
from ignorance_opt.solvers.array_model import ArrayModel
from ignorance_opt.util.arrays import Floats

T = TypeVar("T")
MUCH_BETTER = 100
"""A rule that is this many times better than the one known calls for a model in finer units."""


@dataclass(frozen=True)
class TranslatedModel:
    """A `PyomoModel` with arrays in place of its Pyomo objects, so that it can go to a worker and to a solver."""

    arrays: ArrayModel
    codec: Codec
    ceiling: float = math.inf
    """The least score of the rules that it leaves out."""
    removed: tuple[str, ...] = ()
    """The families of constraints that it was built with, and from which the user has removed a row."""
    unit: float = 1.0
    """The score that an objective of 1 in the arrays stands for."""
    values: Floats | None = None
    """The point to start from, with NaN where it is to be completed, if the start is `VALUES`."""


Model: TypeAlias = PyomoModel | TranslatedModel


def as_vector(model: TranslatedModel, rule: Rule) -> Floats | None:
    """A rule's values, NaN for variables that a user added."""
    values = model.codec.encode(rule)
    return None if values is None else model.arrays.pack(values)


def known_score(reporter: Reporter) -> float:
    """The best rule's score or, with none, the constant rule's; but more than zero."""
    instance = reporter.instance
    known = reporter.score if math.isfinite(reporter.score) else instance.score(constant_rule(instance))
    return max(known, instance.rounding / instance.unit, 1e-200) if known else min(1.0, instance.pooled or 1.0)


def _reducing(steps: Iterator[T], reporter: Reporter) -> Iterator[T]:
    """The steps of a reduction, each timed and credited as such."""
    reporter.worker = "reduction"
    reporter.emit(Phase("reduction"))
    for step in steps:
        yield step
        reporter.emit(Phase("reduction"))


def _checked(model: PyomoModel) -> PyomoModel:
    if not isinstance(model, PyomoModel) or model.pyomo.component("score") is None:
        raise InputError("A formulation must return a PyomoModel whose objective was set by define_objective.")
    return model


def translated(model: Model, reporter: Reporter) -> TranslatedModel:
    if isinstance(model, TranslatedModel):
        return model
    reporter.emit(Phase("translate"))
    arrays, codec = model.arrays(reporter.deadline), model.codec
    unit = codec.mild.unit / codec.true.unit if isinstance(codec, MildCodec) else 1.0
    return TranslatedModel(arrays, codec, model.ceiling, unit=unit)


def formulated_models(formulation: Formulation, reporter: Reporter, reduce: bool) -> Iterator[PyomoModel]:
    """The reduced models; or the full one, built again whenever a much better rule allows milder numbers."""
    instance = reporter.instance
    if reduce and formulation.reduces(instance):
        yield from map(_checked, _reducing(formulation.reduced(instance, reporter, reporter.rule), reporter))
        return
    known = math.inf
    while known_score(reporter) < known / MUCH_BETTER:
        reporter.emit(Phase("build"))
        mild = milder(instance, known := known_score(reporter))
        model = _checked(formulation.build(mild))
        if mild is not instance:
            model = dataclasses.replace(model, codec=MildCodec(model.codec, mild, instance), ceiling=math.inf)
        yield model


def users_models(model: TranslatedModel, reporter: Reporter, reduce: bool) -> Iterator[TranslatedModel]:
    """A model that the user holds, with the variables that its codec can rule out held at zero."""
    arrays = model.arrays
    reduces = reduce and not model.removed
    steps = _reducing(model.codec.restrictions(reporter), reporter) if reduces else [({}, math.inf)]
    for unused, ceiling in steps:
        idle = np.nan_to_num(arrays.pack(unused)) > 0
        idle &= True if reporter.x is None else reporter.x < 0.5
        yield TranslatedModel(arrays.fixed(idle, np.zeros(len(arrays))), model.codec, ceiling, model.removed)
