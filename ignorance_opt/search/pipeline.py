"""A cheaper way through Numba's compiler, which halves the time and gives the same code.

By default Numba optimises every function and turns it into machine code, then links it into its caller and does both
again. A helper four calls deep is thus compiled five times. Here everything that a kernel calls is only linked, and
the work is done once, for the kernel itself.

This reaches into Numba, and a mismatch could crash. So it is used only with the releases that it was tried on; others
take Numba's own way. To admit a new release, raise `_TRIED` and run the tests from an empty cache.
"""

from __future__ import annotations

import contextlib
import functools
import gc
from collections.abc import Iterator
from typing import Any

import numba
from numba.core import codegen, compiler, typeinfer, types
from numba.core.runtime import rtsys

_TRIED = (0, 63), (0, 68)
_KNOWN = _TRIED[0] <= tuple(numba.version_info.short) <= _TRIED[1]


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The pass over each function does only what the one over the whole module does anyway."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Without the preliminary passes, which are slow on code that nothing has tidied yet."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _NoMachineCode:
    """Stands for the code generator, which has no address at which to put a helper's Python environment."""

    def __init__(self, generator: Any) -> None:
        self.generator = generator

    def set_env(self, name: str, environment: Any) -> None:
        return

    def __getattr__(self, name: str) -> Any:
        return getattr(self.generator, name)


class _HelperLibrary(_KernelLibrary):
    @property
    def codegen(self) -> Any:
        return _NoMachineCode(self._codegen)

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextlib.contextmanager
def _only_linking(context: Any) -> Iterator[None]:
    """For whatever is compiled meanwhile. Numba's lock is held throughout, so that is only what the kernel calls."""
    generator = context.codegen()
    rtsys.initialize(context)  # The allocator does need its machine code.
    with (
        _replaced(generator, "create_library", lambda name: _HelperLibrary(generator, name)),
        _replaced(type(context), "create_cfunc_wrapper", lambda *_, **__: None),
    ):
        yield


def with_machine_code(context: Any) -> contextlib.AbstractContextManager[None]:
    """For loading a kernel from the cache. Even if another kernel's compiling asks for it, Python may call it later."""
    generator = context.codegen()
    return _replaced(generator, "create_library", functools.partial(type(generator).create_library, generator))


@contextlib.contextmanager
def _typing_once() -> Iterator[list[tuple[Any, Any]]]:
    """Numba types each indexing anew on every pass, and for a recursive call the whole function. Keep the answers.

    Yields the return type that was assumed for each recursive function, for the caller to check.
    """
    partial, call_type = typeinfer.TypeInferer.return_types_from_partial, types.Function.get_call_type
    assumed: list[tuple[Any, Any]] = []
    known: dict[tuple[int, Any], tuple[Any, Any]] = {}

    def return_type(inferer: Any) -> Any:
        if getattr(inferer, "returns", None) is None and (found := partial(inferer)) is not None:
            inferer.returns = found
            assumed.append((inferer.func_id.func, found))
        return getattr(inferer, "returns", None)

    def signature(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if not keywords and (key := (id(function), tuple(arguments))) in known:
            return known[key][1]
        found = call_type(function, context, arguments, keywords)
        if not keywords and function.get_impl_key(found) is function.typing_key:  # Others depend on the caller's flags.
            known[key] = function, found
        return found

    with (
        _replaced(typeinfer.TypeInferer, "return_types_from_partial", return_type),
        _replaced(types.Function, "get_call_type", signature),
    ):
        yield assumed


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


class KernelPipeline(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        if not _KNOWN:
            with _no_collecting():
                return super().compile_extra(function)
        self.state.library = _KernelLibrary(context.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _no_collecting(), _only_linking(context), _typing_once() as assumed:
            result = super().compile_extra(function)
        if any(owner is function and kind != result.signature.return_type for owner, kind in assumed):
            raise TypeError(f"The recursive kernel {function.__name__} must return one type on every path.")
        return result


def without_literals(dispatcher: Any) -> Any:
    """Numba takes each constant argument, such as 0 or True, for a type of its own, and compiles the callee for it."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    return dispatcher
