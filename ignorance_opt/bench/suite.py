"""A suite's description, checked and expanded into runs. docs/guides/suites.md describes the format."""

from __future__ import annotations

import dataclasses
import hashlib
import importlib.resources
import inspect
import itertools
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ignorance_opt.bench.families import FAMILIES, GRADES
from ignorance_opt.bench.fingerprint import fingerprint, narrow_fingerprint
from ignorance_opt.bench.journal import KEPT, Row, file_stem
from ignorance_opt.catalogue.entries import Record, entries, picked
from ignorance_opt.catalogue.given import given_as, is_path
from ignorance_opt.catalogue.studies import checksum
from ignorance_opt.core.costs import DEFAULT_COST, Cost, FollowUp
from ignorance_opt.core.errors import InputError, choice, integer, real, unknown
from ignorance_opt.core.instance import Instance
from ignorance_opt.core.problem import Problem, default_model, make_problem, short_name
from ignorance_opt.data.simulate import simulate
from ignorance_opt.engine.algorithms import Algorithm, FunctionAlgorithm, own_algorithm
from ignorance_opt.engine.own import own_object
from ignorance_opt.engine.settings import SEARCHES, Settings, checked_settings, mip_solver
from ignorance_opt.evidence.evidence import Evidence
from ignorance_opt.formulations.model import Formulation
from ignorance_opt.formulations.registry import find_formulation, formulations_of
from ignorance_opt.solvers.contract import MOST_SEED, Solver
from ignorance_opt.solvers.registry import SOLVERS

_SHARED: dict[str, Any] = {  # May stand at the top, and again in an [[instances]] table.
    "solvers": ["highs", "scip"],
    "formulations": ["auto"],
    "warm_starts": ["auto"],
    "seeds": [0],
    "reduce": [True],
    "time_limit": 60,
    "gap": 1e-4,
    "threads": 1,
    "memory_limit": 4,
    "options": {},
    "root_bound": True,
    "permutations": [0],
    "option_sets": {},
    "keep": [],
}
_OF_INSTANCES = ("name", "family", "sizes", "draws", "file", "model", "data", "problem", "cost", "follow_up")
_SHIPPED = ("quick", "confirm", "formulations", "collection")
_OF_COLLECTION = ("collection", "grade")
_KEYED = ("solver", "formulation", "warm_start", "time_limit", "gap", "threads", "seed", "options", "memory_limit")


@dataclass(frozen=True)
class Case:
    """One problem on one data set. Cases with one `key` have one optimum."""

    key: str
    group: str
    name: str
    problem: Problem
    evidence: Evidence
    cost: Cost
    record: Record | None = None
    """What the collection knows of that optimum."""

    @cached_property
    def searched(self) -> set[str]:
        """The built-in formulations that take bounds from the library's search here."""
        instance = Instance(self.problem, self.evidence, self.cost)
        return {name for name, item in formulations_of(self.problem).items() if item.bounds_by_search(instance)}

    @cached_property
    def formulations(self) -> list[str]:
        """The built-in ones that suit the problem and take its constraints, with the default first."""
        suited = formulations_of(self.problem)
        if not self.problem.constraints:
            return list(suited)
        instance = Instance(self.problem, self.evidence, self.cost)
        return [name for name, item in suited.items() if instance.refused_by(item.takes) is None]


@dataclass(frozen=True)
class Run:
    case: Case
    settings: Settings
    root_bound: bool
    option_set: str = ""
    keep: tuple[str, ...] = ()
    any_formulation: bool = False
    """Whether the suite left the formulation open."""

    @cached_property
    def key(self) -> str:
        """Changes with whatever could change the row. Saved rows are found by it, so its recipe must stay."""
        if not self.own_objects:
            return self.narrow_key
        return _digest(self.narrow_key, list(self.fingerprints.values()))

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        return {role: fingerprint(item) for role, item in self.own_objects.items()}

    @cached_property
    def narrow_key(self) -> str:
        """The key in releases up to 0.3.0. It misses some edits to the user's own objects."""
        settings = self.settings
        named = {"warm_start": settings.start_algorithm.name} if settings.start_algorithm else {}
        later = ["alone"] * (not settings.reduce) + [narrow_fingerprint(item) for item in self.own_objects.values()]
        later += [f"permutation {settings.permutation}"] * bool(settings.permutation)
        keyed = [named.get(name, getattr(settings, name)) for name in _KEYED]
        return _digest(self.case.key, keyed + later, self.root_bound)

    def bounds_by_search(self, formulation: str) -> bool:
        """For the formulation that the run turned out to use."""
        case, own = self.case, self.settings.own_formulation
        if own is not None:
            return bool(own.bounds_by_search(Instance(case.problem, case.evidence, case.cost)))
        return formulation != "auto" and formulation in case.searched

    def row_in(self, saved: Mapping[str, Row]) -> Row | None:
        return saved.get(self.key) or saved.get(self.narrow_key)

    @property
    def own_objects(self) -> dict[str, object]:
        """The user's formulation, solver and start, if they are used."""
        settings = self.settings
        items = {
            "formulation": settings.own_formulation,
            "solver": settings.algorithm or settings.mip,
            "start": settings.start_algorithm,
        }
        return {
            role: item
            for role, item in items.items()
            if isinstance(item, Algorithm) or (item and not type(item).__module__.startswith("ignorance_opt."))
        }


class Suite:
    """A checked grid of benchmark runs: instances by formulations, solvers, options, starts, seeds and permutations.

    Parameters
    ----------
    description : mapping
        The grid, with the keys that docs/guides/suites.md lists.
    folder : str or path
        Where the files that it names are looked for.

    Attributes
    ----------
    name : str
        The suite's name, which heads its report.
    """

    name: str
    runs: tuple[Run, ...]

    def __init__(self, description: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> None:
        _check_keys("the suite", description, ["name", "instances", *_SHARED])
        self.name = str(description.get("name", "suite"))
        if not re.fullmatch(r"\w[\w .+-]*", self.name):
            raise InputError(f"The suite's name is used for a folder, so it cannot be {self.name!r}.")
        tables = description.get("instances")
        if not isinstance(tables, list) or not tables:
            raise InputError("A suite needs at least one [[instances]] table.")
        shared = {name: description.get(name, default) for name, default in _SHARED.items()}
        runs: dict[str, Run] = {}
        groups: list[str] = []
        for number, entry in enumerate(tables, 1):
            try:
                _check_keys("instances", entry, [*_OF_INSTANCES, *_OF_COLLECTION, *_SHARED])
                group = str(entry.get("name") or entry.get("family") or Path(str(entry.get("file", "collection"))).stem)
                groups.append(f"{group} ({number})" if group in groups and "name" not in entry else group)
                for case in _cases(entry, groups[-1], Path(folder)):
                    for run in _runs(case, shared | dict(entry), Path(folder)):
                        runs.setdefault(run.key, run)
            except InputError as error:
                raise InputError(f"In [[instances]] number {number}: {error}") from None
        self.runs = tuple(runs.values())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Suite:
        """Read a suite from a TOML file.

        Parameters
        ----------
        path : str or path
            The file. Or else a suite that comes with the package: "quick", "confirm", "formulations" or "collection".
            Or else the name of an instance of the collection, which may hold the wildcards * and ?.
            Or else a .json file that `save_instance` wrote.

        Returns
        -------
        Suite
            Its data files are looked for beside it.
        """
        file = Path(path).expanduser()
        name, shipped = os.fspath(path), importlib.resources.files("ignorance_opt.bench")
        if not file.exists() and not file.suffix and len(file.parts) == 1 and name not in _SHIPPED:
            try:
                picked([name])
            except InputError:
                raise unknown("suite, file or instance", name, [*_SHIPPED, *entries()]) from None
            return cls({"name": file_stem(name) or "collection", "instances": [{"collection": name}]})
        stem = re.sub(r"\W+", "_", file.stem)
        if file.suffix.casefold() == ".json":
            return cls({"name": stem, "instances": [{"collection": file}]})
        try:
            source = shipped / f"{name}.toml" if name in _SHIPPED and not file.is_file() else file
            description = tomllib.loads(source.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        except ValueError as error:
            raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from error
        return cls({"name": stem, **description}, file.parent)

    def __repr__(self) -> str:
        return f"<Suite {self.name!r}: {len(self.runs)} runs>"


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:16]


def _check_keys(what: str, table: Any, known: list[str]) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table of names and values, not {table!r:.60}.")
    for name in table:
        choice(f"key of {what}", name, known)


def _listed(entry: Mapping[str, Any], name: str, default: Any = None) -> list[Any]:
    values = entry.get(name, default)
    listed = list(values) if isinstance(values, (list, tuple, range)) else [values]
    if not listed:
        raise InputError(f"{name} lists nothing.")
    return listed


def _table(entry: Mapping[str, Any], name: str) -> dict[str, Any]:
    """TOML has no null, so in a problem "none" stands for it."""
    table = entry.get(name, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table of names and values, not {table!r:.60}.")
    return {key: None if value == "none" and name == "problem" else value for key, value in table.items()}


def _call(function: Callable[..., Evidence], *first: Any, **data: Any) -> Evidence:
    signature = inspect.signature(function)
    _check_keys("data", data, list(signature.parameters)[len(first) :])
    try:
        signature.bind(*first, **data)
    except TypeError as error:
        raise InputError(f"data is {error}.") from None
    return function(*first, **data)


def _cost(entry: Mapping[str, Any], default: Cost) -> Cost:
    if "cost" in entry and "follow_up" in entry:
        raise InputError("Give either cost or follow_up, not both.")
    if "cost" in entry:
        return real("cost", entry["cost"], finite=False)
    return FollowUp(entry["follow_up"]) if "follow_up" in entry else default


def _cases(entry: Mapping[str, Any], group: str, folder: Path) -> Iterator[Case]:
    def case(name: str, source: Any, problem: Problem, evidence: Evidence, cost: Cost) -> Case:
        Instance(problem, evidence, cost)  # Raises now what every run would.
        return Case(_digest(source, short_name(problem), cost), group, name, problem, evidence, cost)

    data, arguments = _table(entry, "data"), _table(entry, "problem")
    if entry.keys() & {*_OF_COLLECTION} or entry.keys() & {*_OF_INSTANCES} - {"name"} == {"model"}:
        yield from _named_cases(entry, group, folder)
        return
    if ("family" in entry) == ("file" in entry):
        raise InputError(f"Give either a file or a family ({', '.join(FAMILIES)}), or pick from the collection.")
    if "file" in entry:
        if "sizes" in entry or "draws" in entry:
            raise InputError("sizes and draws are for a family, not a file.")
        path = folder / Path(str(entry["file"])).expanduser()
        if path.suffix.casefold() == ".json" and not data:
            raise InputError(f'file is for a table of data. For a saved instance, give collection = "{entry["file"]}".')
        read: Any = Evidence.from_scores if "score" in data else Evidence.from_table
        read = Evidence.from_arms if "measure" in data else read
        evidence = _call(Evidence.from_experiment if "outcome" in data else read, path, **data)
        source = hashlib.sha256(path.read_bytes()).hexdigest(), data
        yield case(
            path.name,
            source,
            make_problem(entry.get("model", default_model()), arguments),
            evidence,
            _cost(entry, DEFAULT_COST),
        )
        return
    if data.keys() & {"types", "seed"}:
        raise InputError("A family's types and seeds are set by sizes and draws, not in data.")
    family = FAMILIES[choice("family", entry["family"], list(FAMILIES))]
    model = entry.get("model", family.model)
    problem = make_problem(model, family.problem | arguments if model == family.model else arguments)
    for size, draw in itertools.product(_listed(entry, "sizes", "small"), _listed(entry, "draws", 0)):
        types = family.types[GRADES.index(choice("size", size, GRADES))] if isinstance(size, str) else size
        recipe = family.data | data | {"types": types, "seed": draw}
        yield case(
            f"{group}, {types} types, draw {draw}",
            recipe,
            problem,
            _call(simulate, **recipe),
            _cost(entry, family.cost),
        )


def _named_cases(entry: Mapping[str, Any], group: str, folder: Path) -> Iterator[Case]:
    if fixed := [name for name in _OF_INSTANCES if name in entry and name not in ("name", "model")]:
        raise InputError(f"An instance of the collection is fixed by its name, so it cannot be given {fixed[0]}.")
    listed, models, grades = (
        _listed(entry, name) if name in entry else [] for name in ("collection", "model", "grade")
    )
    for path in filter(is_path, listed):
        if models or grades:
            raise InputError(f"model and grade pick from the collection, so they cannot go with the file {path}.")
        own = given_as(folder / Path(path).expanduser())
        heading = group if "name" in entry else own.problem.model_class.name
        yield Case(own.instance.digest(), heading, own.name, own.problem, own.evidence, own.cost)
    names = list(itertools.filterfalse(is_path, listed))
    for item in picked(names, models, grades) if names or not listed else ():
        evidence = item.evidence()
        key = _digest(checksum(evidence), short_name(item.problem), item.cost)
        heading = group if "name" in entry else item.problem.model_class.name
        yield Case(key, heading, item.recipe.name, item.problem, evidence, item.cost, item.record)


def _option_sets(entry: Mapping[str, Any], solvers: list[Any]) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    """Each solver with each of its named sets of options, laid over its `options`."""
    options, sets = _table(entry, "options"), _table(entry, "option_sets")
    for what, table in ("options", options), ("option_sets", sets):
        _check_keys(what, table, [*SOLVERS, *(solver.name for solver in solvers if isinstance(solver, Solver))])
    for solver in solvers:
        name = "" if isinstance(solver, Algorithm) else getattr(solver, "name", solver)
        named = _table(sets, name)
        if not all(isinstance(own, Mapping) for own in named.values()):
            raise InputError(f'option_sets.{name} must give each set a name, as in fast = {{ presolve = "off" }}.')
        laid = {str(label): _table(options, name) | dict(own) for label, own in named.items()}
        for (one, first), (other, second) in itertools.combinations(laid.items(), 2):
            if first == second:
                raise InputError(f"The option sets {one!r} and {other!r} of {name} are the same.")
        yield from ((solver, *item) for item in (laid or {"": _table(options, name)}).items())


def _formulations(case: Case, entry: Mapping[str, Any], folder: Path) -> list[Any]:
    known, wanted = formulations_of(case.problem), list[Any]()
    for given in _listed(entry, "formulations"):
        wanted += case.formulations if given == "all" else [own_object(given, Formulation, folder) or given]
    if len({item.name for item in wanted if isinstance(item, Formulation)} - set(known)) < sum(
        isinstance(item, Formulation) for item in wanted
    ):
        raise InputError("Each formulation needs a name of its own.")
    return wanted or ["auto"]


def things_to_keep(given: Any) -> tuple[str, ...]:
    names = given if isinstance(given, (list, tuple)) else [given]
    return tuple(choice("thing to keep", name, list(KEPT)) for name in names)


def _dimensions(solver: object, *usual: list[Any]) -> Sequence[list[Any]]:
    """An algorithm has no model and gets no bound of the library's. A plain function cannot see a start either.

    It takes the first permutation's number, so that it is paired with that repeat of the solvers.
    """
    if not isinstance(solver, Algorithm):
        return usual
    _, _, starts, seeds, permutations = usual
    return ["auto"], [False], ["none"] if isinstance(solver, FunctionAlgorithm) else starts, seeds, permutations[:1]


def _runs(case: Case, entry: Mapping[str, Any], folder: Path) -> Iterator[Run]:
    solvers = [
        own_algorithm(given, folder) or mip_solver(given, folder) or given for given in _listed(entry, "solvers")
    ]
    starts = [own_algorithm(given, folder) or given for given in _listed(entry, "warm_starts")]
    if not all(isinstance(value, bool) for value in _listed(entry, "reduce")):
        raise InputError(f"reduce must be true, false or a list of both, not {entry['reduce']!r}.")
    keep = things_to_keep(entry["keep"])
    permutations = [integer("A permutation", number, 0, MOST_SEED) for number in _listed(entry, "permutations")]
    usual = [
        _formulations(case, entry, folder),
        _listed(entry, "reduce"),
        starts,
        _listed(entry, "seeds"),
        permutations,
    ]
    grid: Iterator[tuple[Any, ...]] = (
        (*solved_by, *others)
        for solved_by in _option_sets(entry, solvers)
        for others in itertools.product(*_dimensions(solved_by[0], *usual))
    )
    for solver, option_set, options, formulation, reduce, start, seed, permutation in grid:
        limits = entry["time_limit"], entry["gap"], entry["threads"], seed, options
        settings = checked_settings(
            solver, "auto", None if start == "none" else start, *limits, False, entry["memory_limit"]
        )
        own = formulation if isinstance(formulation, Formulation) else None
        if settings.algorithm is not None:
            settings = dataclasses.replace(settings, reduce=reduce)
        elif (own or formulations_of(case.problem)) and solver not in SEARCHES:
            automatic = (solver, formulation) == ("auto", "auto")
            wanted = next(iter(case.formulations), "auto") if formulation == "auto" else formulation
            name = "auto" if automatic else find_formulation(case.problem, wanted).name
            settings = dataclasses.replace(settings, formulation=name, own_formulation=own, reduce=reduce)
        settings = dataclasses.replace(settings, permutation=permutation)
        yield Run(case, settings, bool(entry["root_bound"]), option_set, keep, formulation == "auto")
