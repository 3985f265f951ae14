"""A cheaper way through Numba's compiler, which halves the time and gives the same code.

By default Numba optimises every function and turns it into machine code, then links it into its caller and does both
again. A helper four calls deep is thus compiled five times. Here everything that a kernel calls is only linked, and
the work is done once, for the kernel itself.

This reaches into Numba, and a mismatch could crash. So it is used only if the release is one that it was tried on, has
every part that it replaces, and compiles a trial kernel correctly. Otherwise kernels take Numba's own way. To admit a
new release, raise `_TRIED` and run the tests from an empty cache.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator
from typing import Any

import numba
from numba import types

from ignorance_opt.search.internals import has_method, numba_part

_TRIED = (0, 63), (0, 68)
_RELEASE = tuple(int(number) for number in re.findall(r"\d+", numba.__version__)[:2])
_PARTS = (
    "codegen:JITCodeLibrary._optimize_functions",
    "codegen:JITCodeLibrary._optimize_final_module",
    "codegen:JITCodeLibrary._finalize_final_module",
    "codegen:JITCodeLibrary.get_pointer_to_function",
    "codegen:JITCPUCodegen.create_library",
    "codegen:JITCPUCodegen.set_env",
    "compiler:Compiler.compile_extra",
    "cpu:CPUContext.create_cfunc_wrapper",
    "cpu:CPUTargetOptions.no_cfunc_wrapper",
    "cpu:CPUTargetOptions.no_cpython_wrapper",
    "typeinfer:TypeInferer.return_types_from_partial",
    "types:Function.get_call_type",
)
"""What is replaced or set here. The lack of one of these would raise no error, so the trial could miss it."""
_KNOWN = _TRIED[0] <= _RELEASE <= _TRIED[1] and all(numba_part(path) is not None for path in _PARTS)
_Library: Any = numba_part("codegen:JITCodeLibrary") if _KNOWN else object
_Compiler: Any = numba_part("compiler:Compiler") if _KNOWN else object


class _KernelLibrary(_Library):  # type: ignore[misc]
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
    numba_part("runtime:rtsys").initialize(context)  # The allocator does need its machine code.
    with (
        _replaced(generator, "create_library", lambda name: _HelperLibrary(generator, name)),
        _replaced(type(context), "create_cfunc_wrapper", lambda *_, **__: None),
    ):
        yield


def with_machine_code(context: Any) -> contextlib.AbstractContextManager[None]:
    """For loading a kernel from the cache. Even if another kernel's compiling asks for it, Python may call it later."""
    if not _KNOWN:
        return contextlib.nullcontext()
    generator = context.codegen()
    return _replaced(generator, "create_library", functools.partial(type(generator).create_library, generator))


@contextlib.contextmanager
def _typing_once() -> Iterator[list[tuple[Any, Any]]]:
    """Numba types each indexing anew on every pass, and for a recursive call the whole function. Keep the answers.

    Yields the return type that was assumed for each recursive function, for the caller to check.
    """
    inferer_class = numba_part("typeinfer:TypeInferer")
    partial = inferer_class.return_types_from_partial
    call_type = types.Function.get_call_type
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
        _replaced(inferer_class, "return_types_from_partial", return_type),
        _replaced(types.Function, "get_call_type", signature),
    ):
        yield assumed


class _LinkingPipeline(_Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _KernelLibrary(context.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _only_linking(context), _typing_once() as assumed:
            result = super().compile_extra(function)
        if any(owner is function and kind != result.signature.return_type for owner, kind in assumed):
            raise TypeError(f"The recursive kernel {function.__name__} must return one type on every path.")
        return result


@functools.cache
def is_usable() -> bool:
    """Whether kernels are compiled in the cheaper way. The trial has a helper and calls itself, as kernels do."""
    if not _KNOWN:
        return False

    def less_one(n: int) -> int:
        return n - 1

    def factorial(n: int) -> Any:
        if n < 2:
            return n
        return n * trial(helper(n))

    try:
        helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(less_one)
        trial = numba.njit(pipeline_class=_LinkingPipeline, no_cfunc_wrapper=True)(factorial)
        return bool(trial(5) == 120)
    except Exception:  # A change within Numba can raise anything.
        return False


class _KernelPipeline(_LinkingPipeline):
    """The trial waits until there is something to compile, so that kernels from the cache do not pay for it."""

    def compile_extra(self, *arguments: Any, **named: Any) -> Any:
        pipeline = _LinkingPipeline if is_usable() else _Compiler
        return pipeline.compile_extra(self, *arguments, **named)


def pipeline_options() -> dict[str, Any]:
    """For `numba.njit`."""
    return {"pipeline_class": _KernelPipeline} if _KNOWN else {}


def without_literals(dispatcher: Any) -> Any:
    """Numba takes each constant argument, such as 0 or True, for a type of its own, and compiles the callee for it."""
    unliteral = numba_part("types:unliteral")
    if unliteral is not None and has_method("dispatcher:Dispatcher.get_call_template", "args", "kws"):
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher
