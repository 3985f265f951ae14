"""A cheaper way through Numba's compiler, which halves the time and gives the same code.

By default Numba optimises every function and turns it into machine code, then links it into its caller and does both
again. A helper four calls deep is thus compiled five times. Here everything that a kernel calls is only linked, and
the work is done once, for the kernel itself.

This reaches into Numba, and a mismatch could crash. So it is used only with the releases that it was tried on; others
take Numba's own way. To admit a new release, raise `_TRIED` and run the tests from an empty cache.
"""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numba
from numba.core import codegen, compiler, typeinfer, types
from numba.core.runtime import rtsys

_TRIED = (0, 61), (0, 68)
_KNOWN = _TRIED[0] <= tuple(numba.version_info.short) <= _TRIED[1]


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The pass over each function does only what the one over the whole module does anyway."""
        module.data_layout = self._codegen._data_layout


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
def _only_linking(context: Any) -> Iterator[list[Any]]:
    """Numba's lock is held throughout, so no other compiling sees these changes.

    To type a recursive call, Numba types the whole function again, on every pass. The first answer is kept instead.
    Yields those answers, for the caller to check.
    """
    generator, partial, assumed = context.codegen(), typeinfer.TypeInferer.return_types_from_partial, list[Any]()

    def once(inferer: Any) -> Any:
        if getattr(inferer, "returns", None) is None and (found := partial(inferer)) is not None:
            inferer.returns = found
            assumed.append((inferer.func_id.func, found))
        return getattr(inferer, "returns", None)

    rtsys.initialize(context)  # The allocator does need its machine code.
    with (
        mock.patch.object(generator, "create_library", lambda name: _HelperLibrary(generator, name)),
        mock.patch.object(type(context), "create_cfunc_wrapper", lambda *_, **__: None),
        mock.patch.object(typeinfer.TypeInferer, "return_types_from_partial", once),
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
        with _no_collecting(), _only_linking(context) as assumed:
            result = super().compile_extra(function)
        if any(owner is function and kind != result.signature.return_type for owner, kind in assumed):
            raise TypeError(f"The recursive kernel {function.__name__} must return one type on every path.")
        return result


def without_literals(dispatcher: Any) -> Any:
    """Numba takes each constant argument, such as 0 or True, for a type of its own, and compiles the callee for it."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    return dispatcher
