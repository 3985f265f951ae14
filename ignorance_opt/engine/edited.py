"""A full model that a user holds, and what they have done to it since it was built."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ignorance_opt.core.errors import InputError
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.rule import Rule
from ignorance_opt.engine.read_back import read_back
from ignorance_opt.engine.translated import TranslatedModel
from ignorance_opt.formulations.model import FixingCodec, Formulation, PrunedCodec
from ignorance_opt.formulations.registry import find_formulation
from ignorance_opt.solvers.array_model import Separator
from ignorance_opt.solvers.changes import Changes
from ignorance_opt.solvers.contract import Refusal
from ignorance_opt.solvers.labelled import Labelled
from ignorance_opt.util.arrays import Floats, digest_of

STATUSES = "abstains_as_variables"
"""The block that `statuses_as_variables` adds."""
_EXPRESSIONS = "abstains_on"


class EditedModel:
    def __init__(self, instance: Instance[Any], formulation: Formulation) -> None:
        from ignorance_opt.solvers.snapshot import Snapshot

        self.instance = instance
        self.formulation = formulation
        self.built = formulation.build(instance.for_editing())
        self.pyomo = self.built.pyomo
        self.codec = self.built.codec
        self.snapshot = Snapshot(self.pyomo, self.pyomo.score)
        self.unpruned: tuple[str, ...] | None = (
            self.codec.unpruned if isinstance(self.codec, PrunedCodec) else getattr(formulation, "open_to_rows", None)
        )
        """If the model lacks dominated variables: those that it has in full. Version 0.3 said `open_to_rows`."""
        self.lazy: list[tuple[Callable[[Any], Any], bool]] = []
        """The user's functions for lazy rows, each with whether it takes fractional points."""
        self.as_built = self.snapshot.arrays
        """A later snapshot has the user's bounds too."""
        self._fixed_as_built = {id(var): var.value for var in self.snapshot.columns() if var.fixed}
        self.used: dict[str, int] = {}
        """The blocks that `uses` has added, with their covariates."""

    def abstains(self, position: int) -> Any:
        """A variable, or else an expression that has a name, by which it can be found again in the user's rows."""
        import pyomo.core as pyo
        from pyomo.core.expr import SumExpression

        named = self.pyomo.component(_EXPRESSIONS)
        if named is None or position not in named:
            status = self.codec.abstains(self.pyomo, position)
            if not pyo.is_potentially_variable(status) or status.is_variable_type():
                return status
            if named is None:
                self.pyomo.add_component(_EXPRESSIONS, named := pyo.Expression(pyo.Any))
            named[position] = status
        return SumExpression([named[position]])  # On the named expression itself, += would change every row with it.

    @contextlib.contextmanager
    def statuses_as_variables(self) -> Iterator[list[int]]:
        """Within this, each named expression of `abstains` is a variable with a row. Gives their types' positions."""
        import pyomo.core as pyo

        named = self.pyomo.component(_EXPRESSIONS)
        sums = {} if named is None else {position: named[position].expr for position in sorted(named)}
        self.pyomo.add_component(STATUSES, block := pyo.Block())
        try:
            block.abstains = pyo.Var(list(sums))
            block.status = pyo.Constraint(list(sums), rule={i: block.abstains[i] == sums[i] for i in sums})
            for position in sums:
                named[position].expr = block.abstains[position]
            yield list(sums)
        finally:
            for position, expression in sums.items():
                named[position].expr = expression
            self.pyomo.del_component(block)

    @contextlib.contextmanager
    def unfixed(self) -> Iterator[dict[int, float]]:
        """A fixed variable would be a constant in the rows. Gives the values of those that the user fixed, by id."""
        columns = self.snapshot.columns()
        fixed = [var for var in columns if var.fixed and var.value != self._fixed_as_built.get(id(var))]
        try:
            for var in fixed:
                var.unfix()
            yield {id(var): var.value for var in fixed}
        finally:
            for var in fixed:
                var.fixed = True

    def uses(self, covariate: int) -> Any:
        """A binary for whether a covariate is used. It and its rows count among the user's changes."""
        import pyomo.core as pyo

        from ignorance_opt.formulations.parts import define_indicator

        name = f"uses_{covariate}"
        if self.pyomo.component(name) is None:
            groups = self.codec.using(self.pyomo, covariate)
            self.pyomo.add_component(name, pyo.Block())
            define_indicator(self.pyomo.component(name), groups)
            self.used[name] = covariate
        return self.pyomo.component(name).used

    def separators(self) -> list[Separator]:
        """The formulation's, then the user's."""
        from ignorance_opt.solvers.row_function import FunctionSeparator

        return [*self.built.separators(), *(FunctionSeparator(self.pyomo, *item, restricts=True) for item in self.lazy)]

    def edits(self, deadline: float = math.inf) -> Edits:
        """What the user has changed by now."""
        return Edits(self, self.changes(deadline, self.definitions()))

    def changes(self, deadline: float, but: list[Any]) -> Changes:
        try:
            return self.snapshot.changes(deadline, but=but)
        except Refusal as error:
            raise InputError(str(error)) from None

    def definitions(self) -> list[Any]:
        """The rows that were added on demand to define `abstains`, and so are not the user's."""
        return self.codec.definitions(self.pyomo) if isinstance(self.codec, PrunedCodec) else []

    def show(self, rule: Rule) -> None:
        """Put a rule that was found on another model in this one's variables."""
        from ignorance_opt.solvers.snapshot import Snapshot

        if isinstance(self.codec, PrunedCodec) and self.codec.encode(rule) is None:
            users_rows = self.snapshot.later_ids() - set(map(id, self.definitions()))
            self.codec.admit(self.pyomo, rule)
            with self.unfixed():
                self.snapshot = Snapshot(self.pyomo, self.pyomo.score, users_rows)
        x = self.snapshot.arrays.pack(self.codec.encode(rule) or {}).tolist()
        self.snapshot.load([None if math.isnan(value) else value for value in x])


@dataclass(frozen=True)
class Edits:
    """The model as it stands at one moment.

    Its changes are either read back as side constraints, from which the formulation makes new models; or else they
    never reach the formulation, and the solver gets the model as it is.
    """

    model: EditedModel
    changes: Changes
    from_values: bool = False
    """Whether the solve starts from `point` or, with none, from what the variables hold."""
    point: Floats | None = None

    @property
    def allows_fixing(self) -> bool:
        return isinstance(self.model.codec, FixingCodec) and not self.changes.removed

    def constrained(self, reduce: bool = False) -> Instance[Any] | None:
        """The instance with the changes as side constraints; None if the model is to be taken as it is.

        A reduction is far stronger if it knows the rows. A pruned model is wrong unless it knows them.
        """
        model = self.model
        instance = model.instance
        codec = model.codec
        if (not reduce and model.unpruned is None) or not model.formulation.reads_rows_back(instance):
            return None
        read = None  # Lazy rows may be on any variable, and no constraint says that a row is gone.
        if not (model.lazy or self.changes.removed):
            read = read_back(self.changes, codec.status_index(), instance.may_abstain)
        if read is not None and read.complete and (reduce or read.touched):
            return instance.constrained(read.rows)
        if model.unpruned is not None:
            pruned = self.changes.built.variables.keys() - set(model.unpruned)
            if read is None or read.touched & pruned:
                raise InputError(
                    f"{model.formulation.name} leaves out dominated rules, so it takes either linear rows in "
                    f"built.abstains alone, or rows on {' and '.join(model.unpruned)}. For other changes, use "
                    f'formulation="{find_formulation(instance.problem, "auto").name}".'
                )
        return None

    def translated(self, deadline: float, here: bool = False) -> TranslatedModel:
        """Unless it is for use `here`, its lazy functions take along a copy of the model."""
        from ignorance_opt.solvers.row_function import FunctionSeparator

        model = self.model
        changes = model.changes(deadline, but=[]) if model.definitions() else self.changes
        arrays = model.snapshot.current(changes, deadline)
        separators = model.separators()
        if not here:
            separators = [
                item.for_a_worker(deadline) if isinstance(item, FunctionSeparator) else item for item in separators
            ]
        arrays = arrays.changed(separators=tuple(separators))
        translated = TranslatedModel(arrays, model.codec, removed=changes.removed)
        return dataclasses.replace(translated, values=self._values(translated)) if self.from_values else translated

    def labelled(self, deadline: float, here: bool = False) -> Labelled:
        """The same arrays, with the names of their rows and columns."""
        model = self.model
        changes = model.changes(deadline, but=[]) if model.definitions() else self.changes
        return model.snapshot.labelled(self.translated(deadline, here).arrays, changes)

    def _values(self, translated: TranslatedModel) -> Floats:
        size = len(translated.arrays)
        if self.point is not None:  # Variables may have been added since.
            return np.append(self.point, np.full(size, np.nan))[:size]
        snapshot = self.model.snapshot
        if all(var.value is None or var.fixed for var in snapshot.columns()):
            raise InputError('warm_start="values" needs values, but none of the model\'s variables has one.')
        return snapshot.held(translated.arrays)

    def digests(self, constrained: Instance[Any] | None) -> list[str | None]:
        """That of the model as it stands, then that of its problem. Lazy rows leave it without one."""
        model = self.model
        plain = model.instance.digest()
        if model.lazy:
            return [None, plain]
        if constrained is not None:  # The model's own columns may grow to hold the rule.
            return [constrained.digest(), plain]
        added = self.changes.restrictions()
        return [digest_of(plain, model.formulation.name, self.changes.removed, *added), plain] if added else [plain]
