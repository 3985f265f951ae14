"""The decorators that make kernels. `pipeline` compiles them, and `cache` keeps them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from ignorance_opt.search.cache import KernelCache
from ignorance_opt.search.pipeline import KernelPipeline, without_literals

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILING = "ignorance-opt:compiling"


def kernel(function: F, **options: Any) -> F:
    """A function that Python calls. It is compiled on first use, by one process while any others wait for it."""
    dispatcher = numba.njit(pipeline_class=KernelPipeline, **_OPTIONS, **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    dispatcher._cache = cache = KernelCache(function)
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        with global_compiler_lock:
            if (
                signature in dispatcher.overloads
                or dispatcher.is_compiling
                or cache.holds(signature, dispatcher.targetctx)
            ):
                return load_or_compile(signature)
            with event.trigger_event(_COMPILING), cache.turn():
                return load_or_compile(signature)

    dispatcher.compile = in_turn
    return cast(F, without_literals(dispatcher))


def lean_kernel(function: F) -> F:
    """A kernel that makes no array, and so need not count references, which costs as much as a short loop."""
    return kernel(function, _nrt=False)


def helper(function: F, **options: Any) -> F:
    """A part of a kernel. Python must never call it, as it has no machine code of its own."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    return function if numba.config.DISABLE_JIT else cast(F, without_literals(dispatcher))


def lean_helper(function: F) -> F:
    """A part of a lean kernel."""
    return helper(function, _nrt=False)


def inlined(function: F) -> F:
    """A few lines of an innermost loop."""
    return helper(function, _nrt=False, forceinline=True)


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

    stack, watcher = contextlib.ExitStack(), Watcher()
    for kind in ("numba:compiler_lock", _COMPILING):
        stack.enter_context(event.install_listener(kind, watcher))
    return stack
