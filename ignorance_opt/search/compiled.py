"""The decorators that make kernels. `pipeline` compiles them, and `cache` keeps them."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ignorance_opt.search.cache import KernelCache
from ignorance_opt.search.internals import has_method, known_options, numba_part
from ignorance_opt.search.pipeline import pipeline_options, without_literals

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", **known_options(no_cfunc_wrapper=True)}
_COMPILER_LOCK = numba_part("compiler_lock:global_compiler_lock")


def _can_replace_cache() -> bool:
    """Whether Numba's dispatchers have all that `_use_cache` needs. If not, each process compiles for itself."""
    dispatcher = numba.njit(lambda: None)
    return (
        _COMPILER_LOCK is not None
        and has_method("dispatcher:Dispatcher.compile", "sig")
        and has_method("caching:NullCache.load_overload", "sig", "target_context")
        and has_method("caching:NullCache.save_overload", "sig", "cres")
        and isinstance(getattr(dispatcher, "_cache", None), numba_part("caching:NullCache"))
        and all(hasattr(dispatcher, name) for name in ("overloads", "is_compiling", "targetctx"))
    )


_CACHING = _can_replace_cache()
_COMPILING = "ignorance-opt:compiling" if _CACHING else "numba:compile"
"""The event that lasts while a kernel compiles. Ours includes the wait for another process that is compiling it."""


@contextlib.contextmanager
def _no_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for cycles among them takes a fifth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _use_cache(dispatcher: Any, cache: KernelCache) -> None:
    load_or_compile = dispatcher.compile

    def in_turn(sig: Any) -> Any:
        with _COMPILER_LOCK:
            if sig in dispatcher.overloads or dispatcher.is_compiling or cache.holds(sig, dispatcher.targetctx):
                return load_or_compile(sig)
            with event.trigger_event(_COMPILING), cache.turn(), _no_collecting():
                return load_or_compile(sig)

    dispatcher._cache = cache
    dispatcher.compile = in_turn


def kernel(function: F, **options: Any) -> F:
    """A function that Python calls. It is compiled on first use, by one process while any others wait for it."""
    dispatcher = numba.njit(**pipeline_options(), **_OPTIONS, **options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
        return function
    if _CACHING:
        _use_cache(dispatcher, KernelCache(function))
    return cast(F, without_literals(dispatcher))


def lean_kernel(function: F) -> F:
    """A kernel that makes no array, and so need not count references, which costs as much as a short loop."""
    return kernel(function, **known_options(_nrt=False))


def helper(function: F, **options: Any) -> F:
    """A part of a kernel. Python must never call it, as it has no machine code of its own."""
    dispatcher = numba.njit(**known_options(no_cpython_wrapper=True), **_OPTIONS, **options)(function)
    return function if dispatcher is function else cast(F, without_literals(dispatcher))


def lean_helper(function: F) -> F:
    """A part of a lean kernel."""
    return helper(function, **known_options(_nrt=False))


def inlined(function: F) -> F:
    """A few lines of an innermost loop."""
    return helper(function, **known_options(_nrt=False, forceinline=True))


def watching_compiler(notify: Callable[[bool, bool], None]) -> Any:
    """A context in which `notify(busy, compiling)` hears when a kernel is loading, and when that means compiling."""

    class Watcher(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, happening: Any) -> None:
            self.depth += 1
            if self.depth == 1 or happening.kind == _COMPILING:
                notify(True, happening.kind == _COMPILING)

        def on_end(self, happening: Any) -> None:
            self.depth -= 1
            if not self.depth:
                notify(False, False)

    stack = contextlib.ExitStack()
    watcher = Watcher()
    for kind in ("numba:compiler_lock", _COMPILING):
        stack.enter_context(event.install_listener(kind, watcher))
    return stack
