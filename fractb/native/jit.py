"""Decorators that compile with Numba and keep the result on disk.

Kernels allocate nothing: Python hands them every array. That lets them compile without reference
counting, which makes them quicker to build and to call. Each cached kernel has one signature,
so processes that compile at the same time write identical files.
"""

import inspect
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler, event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from fractb.native.cache import cache_for
from fractb.native.record import numba_type


class _Compiler(compiler.Compiler):
    """Optimises a kernel once, as a whole, with its helpers private to it.

    Numba would optimise each helper again at every level of calls, which makes the first run
    wait much longer. Should Numba rename the method replaced here, that wait is all that changes.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        is_helper = self.state.flags.no_cpython_wrapper

        def optimise() -> None:
            if not is_helper:
                for linked in library._final_module.functions:
                    # Or calls would bind to the helpers' unoptimised copies in this process.
                    if linked.linkage.name == "linkonce_odr" and "fractb" in linked.name:
                        linked.linkage = "internal"
                type(library)._optimize_final_module(library)

        library._optimize_final_module = optimise
        self.state.library = library
        return super().compile_extra(function)


_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
}
_HELPER = {"no_cpython_wrapper": True, **_OPTIONS}


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return numba.njit(**_HELPER)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper on a hot path, where a call would cost as much as the work."""
    return numba.njit(forceinline=True, **_HELPER)(function)


def kernel(title: str = "") -> Callable[[Callable[..., Any]], Any]:
    """A function that Python calls. It releases the GIL, and gives its title as it compiles."""

    def decorate(function: Callable[..., Any]) -> Any:
        with cache_for(function) as cached:
            dispatcher = numba.njit(nogil=True, cache=cached, **_OPTIONS)(function)
        dispatcher.fractb_title = title
        return dispatcher

    return decorate


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """A function with a C address, compiled or loaded now."""
    with cache_for(function) as cached:
        return numba.cfunc(signature, cache=cached, error_model="numpy")(function)


class Routine:
    """A function compiled apart from its callers, and only once its address is asked for.

    A kernel runs it by `call(address, ...)`. Its arguments are annotated as records, int or float,
    and it returns an int.
    """

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function

    @cached_property
    def _compiled(self) -> Any:
        *arguments, result = map(numba_type, inspect.get_annotations(self._function).values())
        with global_compiler_lock, cache_for(self._function) as cached:
            options = {key: _OPTIONS[key] for key in ("error_model", "_nrt", "pipeline_class")}
            return numba.cfunc(result(*arguments), cache=cached, **options)(self._function)

    @property
    def address(self) -> int:
        return self._compiled.address


@intrinsic
def call(typing_context: Any, address: Any, *arguments: Any) -> Any:
    """Run the Routine at this address. Nothing checks that the arguments are those it takes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        function = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    packed = types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])
    return types.int64(types.int64, packed), generate


class _Announcer(event.Listener):
    """Says why the first run is slow. Numba sends this event only when its cache misses."""

    def on_start(self, started: Any) -> None:
        title = getattr(started.data["dispatcher"], "fractb_title", None)
        if title and sys.stderr is not None:
            print(f"fractb: compiling {title} (first use only)", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
