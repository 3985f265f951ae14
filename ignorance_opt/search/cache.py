"""The compiled kernels on disk. Whatever is wrong with a file or a folder costs a recompile, and nothing more.

Numba's own cache will not do. It misses an edit to a helper in another file, fails on a damaged file or a full disk,
and ignores a read-only folder even if that holds the kernel.

Saving and loading use undocumented parts of Numba. If a release changes those, that too costs only a recompile.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import re
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import llvmlite
import numba

from ignorance_opt.core.errors import InputError
from ignorance_opt.search.internals import numba_part
from ignorance_opt.search.pipeline import with_machine_code
from ignorance_opt.util.files import replacing
from ignorance_opt.util.source_files import PACKAGE, changed_since_import

_NullCache: Any = numba_part("caching:NullCache") or object
_PATIENCE = 120
_IMPORT = re.compile(rb"^(?:from|import) ignorance_opt([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
"""Parsing the files would slow every worker's start. A test holds this pattern to what the kernels really use."""


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def source_stamp(file: Path) -> str | None:
    """A digest of a module and of all that it imports from this package, since any of that may be compiled in.

    None if one of them has changed while this process ran, which may then hold either version.
    """
    texts: dict[Path, bytes] = {}
    waiting = [file]
    try:
        while waiting:
            if (path := waiting.pop()) in texts:
                continue
            texts[path] = path.read_bytes()
            if changed_since_import(path):
                return None
            waiting += _imported_files(texts[path])
    except OSError:
        return None
    return _digest(*sorted(texts.values()))


def _imported_files(text: bytes) -> Iterator[Path]:
    """The modules of this package that a module imports at its top level. Each name may be a module too."""
    for module, names in _IMPORT.findall(text):
        base = PACKAGE.joinpath(*module.decode().split("."))
        if base.with_suffix(".py").is_file():
            yield base.with_suffix(".py")
            continue
        for name in ["__init__", *re.findall(r"\w+", names.decode())]:
            yield from filter(Path.is_file, [base / f"{name}.py", base / name / "__init__.py"])


def _users_cache() -> Path:
    """Where this system keeps a user's cached files."""
    if sys.platform == "win32":
        local = os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
        return Path(local, "ignorance-opt", "Cache")
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"), "ignorance-opt")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ignorance-opt")


def _candidates(source: Path) -> Iterator[Path]:
    own = f"{source.parent.name}_{_digest(str(source.parent))}"
    if chosen := getattr(numba_part("config"), "CACHE_DIR", None) or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    yield source.parent / "__pycache__"
    yield _users_cache() / own
    with contextlib.suppress(AttributeError, OSError):  # Cached code is run, so nobody else may write to this one.
        private = Path(tempfile.gettempdir()) / f"ignorance-opt-kernels-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private / own


def _writable(folder: Path) -> bool:
    """Not by `tempfile`, which on Windows tries for ever in a folder whose permissions refuse new files."""
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{secrets.token_hex(8)}"
        probe.touch(exist_ok=False)
        probe.unlink()
        return True
    return False


class KernelCache(_NullCache):  # type: ignore[misc]
    """One file for each kernel and signature, whose name says what it was compiled from and for.

    Folders are read in order, up to the first that can be written, which takes the new files.
    """

    kept_in: ClassVar[set[str]] = set()
    """The folders that hold this process's kernels, and an empty name if one could not be saved."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.source = Path(inspect.getfile(function))
        self.name = f"{self.source.stem}.{function.__name__.strip('<>')}-{function.__code__.co_firstlineno}"
        self.stamp = source_stamp(self.source)

    def _folders(self) -> Iterator[Path]:
        for folder in _candidates(self.source) if self.stamp else ():
            yield folder
            if _writable(folder):
                return

    def _file(self, signature: object, context: Any) -> str:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, context.codegen().magic_tuple()
        settings = str(numba.config.OPT), numba.config.BOUNDSCHECK
        return f"{self.name}.{self.stamp}.{_digest(str(signature), tools, settings)}.nbc"

    def _stored(self, signature: object, context: Any) -> Iterator[tuple[Path, bytes]]:
        for folder in self._folders():
            with contextlib.suppress(OSError):
                content = (folder / self._file(signature, context)).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:  # Damaged machine code would crash.
                    yield folder, content[32:]

    def holds(self, signature: object, context: Any) -> bool:
        with contextlib.suppress(Exception):
            return any(self._stored(signature, context))
        return False

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this kernel. Where locks do not work, both compile it."""
        import filelock

        with contextlib.ExitStack() as held:
            for folder in list(self._folders())[-1:]:
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(filelock.FileLock(folder / f"{self.name}.lock", _PATIENCE))
            yield

    def load_overload(self, sig: object, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            target_context.refresh()
            for folder, content in self._stored(sig, target_context):
                with with_machine_code(target_context), contextlib.suppress(Exception):  # Another folder's may load.
                    result = numba_part("compiler:CompileResult")._rebuild(target_context, *pickle.loads(content))
                    self.kept_in.add(str(folder))
                    return result
        return None

    def save_overload(self, sig: object, cres: Any) -> None:
        """Code with dynamic globals holds addresses that are good in this process only."""
        saved_in = ""
        with contextlib.suppress(Exception):
            folders = list(self._folders())
            if folders and not cres.library.has_dynamic_globals:
                content = numba_part("serialize:dumps")(cres._reduce())
                if self._write(folders[-1] / self._file(sig, cres.target_context), content):
                    saved_in = str(folders[-1])
        self.kept_in.add(saved_in)

    def _write(self, path: Path, content: bytes) -> bool:
        """Files from another source go first, which may make room."""
        for old in path.parent.glob(f"{self.name.rpartition('-')[0]}-*.nb[ci]"):
            with contextlib.suppress(OSError):
                if f".{self.stamp}." not in old.name:
                    old.unlink()
        try:
            with replacing(path) as draft:
                draft.write_bytes(hashlib.sha256(content).digest() + content)
        except InputError:
            return False
        return True
