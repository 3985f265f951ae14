"""Digests of a user's formulation or solver, by which a suite knows that its rows were made by other code."""

from __future__ import annotations

import contextlib
import dis
import enum
import functools
import hashlib
import inspect
import modulefinder
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from ignorance_opt.solvers.channel import is_installed, is_users_module
from ignorance_opt.util.arrays import digest_of


def fingerprint(item: object) -> str:
    """Changes with the object's settings, and with any of the user's code or constants that its methods can reach.

    The rest of a script is left out, so that adding a solver to a suite does not make every run again.
    """
    return digest_of(_Walk(type(item).__module__.partition(".")[0]).describe(item))


def narrow_fingerprint(item: object) -> str:
    """Of the class's own source and the plain settings. It is all that releases up to 0.3.0 put in a run's key."""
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
        self.seen: dict[int, object] = {}
        """Holding the objects keeps their ids from being used again."""

    def describe(self, value: Any) -> object:
        if value is None or isinstance(value, (str, bytes, int, float, complex, range, enum.Enum, Path)):
            return repr(value)
        if isinstance(value, tuple):
            return [self.describe(entry) for entry in value]
        if isinstance(value, (set, frozenset)):
            return sorted(repr(_Walk(self.package).describe(entry)) for entry in value)
        if id(value) in self.seen:
            return "seen before"
        self.seen[id(value)] = value
        if isinstance(value, list):
            return self.describe(tuple(value))
        if isinstance(value, Mapping):
            return self.describe(tuple(value.items()))
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, (type, FunctionType)):
            return self._definition(value)
        if parts := _wrapped(value):
            return self.describe(parts)
        if self._is_users(type(value).__module__):
            slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
            return self.describe((type(value), getattr(value, "__dict__", None), slots))
        return _foreign(value)

    def _is_users(self, module: str | None) -> bool:
        return is_users_module(module) or str(module).partition(".")[0] == self.package

    def _definition(self, value: type | FunctionType) -> object:
        if not self._is_users(value.__module__):
            return value.__qualname__
        if isinstance(value, FunctionType):
            return self._function(value)
        members = {name: member for name, member in vars(value).items() if _is_written_by_hand(name, member)}
        return self.describe((value.__bases__, members))

    def _function(self, function: FunctionType) -> object:
        names = sorted({name for code in _nested(function.__code__) for name in code.co_names})
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # It may be empty.
                used.append(cell.cell_contents)
        for value in used:  # The list grows as it is read.
            if isinstance(value, ModuleType) and self._is_users(value.__name__):
                members = [vars(value)[name] for name in names if name in vars(value)]
                used += [member for member in members if not any(member is known for known in used)]
        defaults = function.__defaults__, function.__kwdefaults__
        return [_source(function.__code__), _late_imports(function), self.describe((*defaults, *used))]


def _wrapped(value: Any) -> tuple[object, ...]:
    """What stands behind a decorated or bound function."""
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, (property, functools.cached_property)):
        return (value.fget if isinstance(value, property) else value.func,)
    return (value.__wrapped__,) if hasattr(value, "__wrapped__") else ()


def _is_written_by_hand(name: str, member: object) -> bool:
    """False for what Python, `abc` and `dataclasses` add to a class."""
    if name.startswith("__") and name.endswith("__"):
        return isinstance(member, FunctionType) and inspect.unwrap(member).__code__.co_filename != "<string>"
    return name != "_abc_impl"


def _foreign(value: object) -> str:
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


@functools.cache
def _source(code: CodeType) -> object:
    """The text where there is one, since that is the same on every version of Python."""
    with contextlib.suppress(OSError):
        return inspect.getsource(code)
    parts = ((part, [item for item in part.co_consts if not isinstance(item, CodeType)]) for part in _nested(code))
    return [(part.co_code, part.co_names, _Walk().describe(constants)) for part, constants in parts]


class _Finder(modulefinder.ModuleFinder):
    def find_module(self, name: str, path: Any, parent: Any = None) -> Any:
        try:
            return super().find_module(name, path, parent)
        except AttributeError:  # It fails so on a folder that is no package.
            raise ImportError(name) from None


def _late_imports(function: FunctionType) -> list[bytes]:
    """The files of the user's modules that a function imports as it runs, with all of theirs that those import."""
    code = function.__code__
    steps = (step for part in _nested(code) for step in dis.get_instructions(part))
    if not any(step.opname == "IMPORT_NAME" for step in steps):
        return []
    package = function.__globals__.get("__package__") or ""
    folders = Path(code.co_filename).resolve().parents
    top = folders[min(len(package.split(".")) if package else 0, len(folders) - 1)]
    finder = _Finder([str(top), *(folder for folder in sys.path if not is_installed(folder))], 0, ["ignorance_opt"])
    with contextlib.suppress(ImportError, SyntaxError):
        importer = finder.import_hook(package, None, ["*"]) if package else None
        finder.scan_code(code, importer or finder.add_module("__main__"))
    files = (getattr(module, "__file__", None) for _, module in sorted(finder.modules.items()))
    return [Path(file).read_bytes() for file in files if file]
