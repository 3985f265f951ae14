"""Digests of a user's formulation, solver or algorithm, by which a suite knows that other code made its rows."""

from __future__ import annotations

import contextlib
import dis
import enum
import functools
import hashlib
import inspect
import itertools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from ignorance_opt.engine.algorithms import Algorithm, FunctionAlgorithm, code_of
from ignorance_opt.solvers.channel import is_installed, is_users_module
from ignorance_opt.util.arrays import digest_of

_HEAP_TYPE = 1 << 9
"""The flag of a class that was made at run time, as `int` and `function` were not."""


def fingerprint(item: object) -> str:
    """Changes with the object's settings, and with any of the user's code or constants that its methods can reach.

    The rest of a script is left out, so that adding a solver to a suite does not make every run again.
    """
    return digest_of(_walk_from(item).describe(_given(item)))


def reached_code(item: object) -> list[object]:
    """The object, and the functions that it can reach, in whichever of the user's files they are."""
    walk = _walk_from(item)
    walk.describe(_given(item))
    return [
        code_of(item) if isinstance(item, Algorithm) else item,
        *(value for _, value in walk.seen.values() if isinstance(value, FunctionType)),
    ]


def _given(item: object) -> object:
    return item.function if isinstance(item, FunctionAlgorithm) else item


def _walk_from(item: object) -> _Walk:
    code = code_of(item) if isinstance(item, Algorithm) else item
    package = str((code if inspect.isfunction(code) else type(code)).__module__).partition(".")[0]
    return _Walk("" if package in (*sys.stdlib_module_names, "ignorance_opt") else package)


def narrow_fingerprint(item: object) -> str:
    """Of the class's own source and the plain settings. It is all that releases up to 0.3.0 put in a run's key."""
    if isinstance(item, Algorithm):  # Those releases had none.
        return "algorithm"
    source = ""
    with contextlib.suppress(OSError, TypeError):
        source = inspect.getsource(inspect.getmodule(type(item)) if type(item).__module__ != "__main__" else type(item))  # type: ignore[arg-type]
    state = {name: value for name, value in vars(item).items() if isinstance(value, (str, int, float, tuple))}
    return hashlib.sha256(f"{source}{sorted(state.items())}".encode()).hexdigest()[:16]


class _Walk:
    """Turns values into nested lists of text that are the same in every process."""

    def __init__(self, package: str = "") -> None:
        self.package = package
        """That of the user's object, which counts as their code even if it is installed."""
        self.seen: dict[int, tuple[int, object]] = {}
        """Each object that was met, with its number. Holding it keeps its id from being used again."""

    def describe(self, value: Any) -> object:
        if isinstance(value, (set, frozenset)):
            return sorted(repr(_Walk(self.package).describe(entry)) for entry in value)
        if type(value) is tuple:
            return [self.describe(entry) for entry in value]
        if value is None or type(value) in (str, bytes, bool, int, float, complex, range):
            return repr(value)
        if id(value) in self.seen:
            return self.seen[id(value)][0]
        self.seen[id(value)] = len(self.seen), value
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, (ModuleType, type)):
            return self._namespace(value)
        if self._is_users_class(type(value)):
            return self.describe((type(value), *_parts(value), _state(value)))
        if parts := _parts(value):
            return self.describe(parts)
        functions = [entry for entry in _state(value).values() if isinstance(entry, FunctionType)]
        is_wrapper = functions and callable(value)  # Its caches are no part of what it does.
        return [None if is_wrapper else _pickled(value), self.describe(functions)]

    def _is_users(self, module: str | None) -> bool:
        return is_users_module(module) or str(module).partition(".")[0] == self.package

    def _is_users_class(self, kind: type) -> bool:
        """A class made by `exec` or by a call of `type` has no module, and Python names one of its own instead."""
        if kind.__module__ in ("builtins", "abc", "types"):
            is_held = getattr(sys.modules[kind.__module__], kind.__name__, None) is kind
            return bool(kind.__flags__ & _HEAP_TYPE) and not is_held
        return self._is_users(kind.__module__)

    def _namespace(self, value: ModuleType | type) -> object:
        """A module's constants count only where a function names them."""
        if isinstance(value, ModuleType):
            if value.__name__ == "__main__" or not self._is_users(value.__name__):
                return value.__name__
            return self.describe({name: member for name, member in vars(value).items() if callable(member)})
        if not self._is_users_class(value):
            return value.__qualname__
        members = {name: member for name, member in vars(value).items() if _is_written_by_hand(name, member)}
        return self.describe((value.__bases__, members))

    def _function(self, function: FunctionType) -> object:
        if not self._is_users(function.__globals__.get("__name__", "__main__")):  # It may wrap one of theirs.
            return self.describe((function.__qualname__, *map(vars(function).get, ("__wrapped__", "registry"))))
        steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
        loaded = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        attributes = sorted({step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")})
        used = [function.__globals__[name] for name in loaded if name in function.__globals__]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # It may be empty.
                used.append(cell.cell_contents)
        for value in used:  # The list grows as it is read.
            if isinstance(value, ModuleType) and self._is_users(value.__name__):
                members = [vars(value)[name] for name in attributes if name in vars(value)]
                used += [member for member in members if not any(member is known for known in used)]
        settings = function.__defaults__, function.__kwdefaults__, vars(function)
        return [_source(function.__code__), _late_imports(function.__code__), self.describe((*settings, *used))]


def _parts(value: Any) -> tuple[object, ...]:
    """What a container holds, or what stands behind a bound function."""
    if value is os.environ:
        return ("the environment",)
    if isinstance(value, (list, tuple)):
        return (tuple(value),)
    if isinstance(value, Mapping):
        return (tuple(value.items()),)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, (staticmethod, classmethod)):
        return (value.__func__,)
    if isinstance(value, (property, functools.cached_property)):
        return (value.fget if isinstance(value, property) else value.func,)
    return (repr(value),) if isinstance(value, (PurePath, enum.Enum, str, int, float)) else ()


def _state(value: object) -> dict[str, object]:
    """An object's attributes and slots, read without running any `__getattr__`."""
    slots = (name for owner in type(value).__mro__ for name in vars(owner).get("__slots__", ()))
    state = {}
    for name in [*slots, "__dict__"]:
        with contextlib.suppress(AttributeError):
            state[name] = object.__getattribute__(value, name)
    return {**state.pop("__dict__", {}), **state}


def _is_written_by_hand(name: str, member: object) -> bool:
    """False for what Python, `abc` and `dataclasses` add to a class."""
    if name.startswith("__") and name.endswith("__"):
        return isinstance(member, FunctionType) and "__create_fn__" not in inspect.unwrap(member).__code__.co_qualname
    return name != "_abc_impl"


def _pickled(value: object) -> str:
    """Arrays, frames and other packages' objects are known by their pickles."""
    import joblib

    try:
        return str(joblib.hash(value))
    except Exception:  # Pickling can raise anything.
        return type(value).__qualname__


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=64)
def _compiled(text: str | bytes) -> tuple[CodeType, ...]:
    """All the code in a file; none if it is not Python."""
    with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        return tuple(_nested(compile(text, "", "exec", dont_inherit=True)))
    return ()


@functools.cache
def _source(code: CodeType) -> object:
    """Its text, which is the same on every version of Python; but its bytecode if the file was edited since."""
    with contextlib.suppress(OSError):
        in_file = _compiled("".join(inspect.findsource(code)[0]))
        if code in in_file:
            text = inspect.getsource(code)  # That is whole lines, which two lambdas may share.
            place = code.co_name, code.co_firstlineno
            number = [other for other in in_file if (other.co_name, other.co_firstlineno) == place].index(code)
            return (text, number) if number else text
    parts = ((part, [item for item in part.co_consts if not isinstance(item, CodeType)]) for part in _nested(code))
    return [(part.co_code, part.co_names, _Walk().describe(constants)) for part, constants in parts]


def _late_imports(code: CodeType) -> list[bytes]:
    """The user's files that a function imports as it runs, with all of theirs that those import."""
    texts: dict[Path, bytes] = {}
    waiting = list(_imported_files(_nested(code), Path(code.co_filename).resolve()))
    for file in waiting:  # The list grows as it is read.
        if file not in texts:
            texts[file] = file.read_bytes()
            waiting += _imported_files(_compiled(texts[file]), file)
    return sorted(texts.values())


def _imported_files(codes: Iterable[CodeType], importer: Path) -> Iterator[Path]:
    """Each import is compiled as its level, the names that it takes, and then its module."""
    for code in codes:
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME" or (parts := step.argval.split("."))[0] == "ignorance_opt":
                continue
            tops = importer.parents[level.argval - 1 : level.argval] if level.argval else _search_path(importer)
            modules = [parts[: k + 1] for k in range(len(parts))] + [[*parts, name] for name in names.argval or ()]
            for top, module in itertools.product(tops, modules):
                base = top.joinpath(*module)
                yield from filter(Path.is_file, [base.with_name(f"{base.name}.py"), base / "__init__.py"])


def _search_path(importer: Path) -> list[Path]:
    top = next(folder for folder in importer.parents if not (folder / "__init__.py").exists())
    return [folder for folder in (top, *(Path(entry).resolve() for entry in sys.path)) if not is_installed(str(folder))]
