"""Put a user's function fun(t, y, *args) behind a frame."""

import ctypes
import math
import weakref
from collections.abc import Callable, Generator
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import intrinsic, is_jitted

from fractb.checks import Array
from fractb.errors import ModelError, shown
from fractb.native.frame import C_FUNCTION, SIGNATURE, STATE, TIME, Function, data_pointer, point


def user_function(
    name: str,
    fun: Callable[..., Any],
    args: tuple[Any, ...],
    t: float,
    y: Array,
    shape: tuple[int, ...],
) -> Function:
    """Wrap a function whose result has this shape. It is tried at (t, y) first."""
    n, size = len(y), math.prod(shape)
    frame = np.zeros(STATE + n + size)
    states, outputs = frame[STATE : STATE + n], frame[STATE + n :].reshape(shape)

    def call() -> None:
        try:
            result = fun(frame[TIME], states.copy(), *args)
        except (ValueError, OverflowError) as error:
            # A trial state may leave the domain. Where NumPy gives NaN, math.sqrt raises.
            if str(error) not in ("math domain error", "math range error"):
                raise
            result = np.full(shape, np.nan)
        outputs[...] = _checked(name, result.toarray() if hasattr(result, "nnz") else result, shape)

    frame[TIME], states[:] = t, y
    with np.errstate(all="ignore"):
        call()
    return (is_jitted(fun) and _compiled(fun, args, frame, shape, call)) or _interpreted(
        frame, call
    )


def _checked(name: str, result: Any, shape: tuple[int, ...]) -> Any:
    try:
        array = np.asarray(result)
    except ValueError:  # a ragged list
        array = np.asarray(None)
    if array.dtype.kind == "c":  # Python's power of a negative number: outside the real domain
        array = np.where(array.imag == 0, array.real, np.nan)
    if array.dtype.kind not in "fiu":
        raise ModelError(f"{name} must return real numbers; got {shown(result)}")
    if array.shape != shape:
        if array.size != math.prod(shape) or np.squeeze(array).ndim > len(shape):
            raise ModelError(f"{name} must return shape {shape} to match y0; got {array.shape}")
        return array.reshape(shape)
    return array


def _interpreted(frame: Array, call: Callable[[], None]) -> Function:
    raised: list[BaseException] = []

    # ctypes prints and drops an exception that escapes a callback, and Ctrl-C can strike before
    # a function's first line. A generator is resumed inside its try block, so nothing escapes.
    def serve() -> Generator[int, Any, None]:
        try:
            while True:
                yield 1
                call()
        except GeneratorExit:
            raise
        except BaseException as error:
            raised.append(error)
        while True:
            yield 0

    server = serve()
    next(server)
    callback = C_FUNCTION(server.send)
    address = ctypes.cast(callback, ctypes.c_void_p).value or 0
    return Function(point(frame, address), callback, lambda: raised[0] if raised else None)


def _compiled(
    fun: Any, args: tuple[Any, ...], frame: Array, shape: tuple[int, ...], call: Callable[[], None]
) -> Function | None:
    """Call a Numba function without Python, if its arguments and result allow that."""
    try:
        entry, hold, release, size = _entry(fun, numba.typeof(args), len(shape))
    except (NumbaError, ValueError):
        return None
    box = np.zeros(1 + size // 8 + 1, dtype=np.int64)  # the number of states, then the arguments
    box[0] = shape[0]
    hold(box, args)

    def failure() -> BaseException | None:
        try:
            call()  # an exception cannot cross C, so meet it again from Python
        except Exception as error:
            return error
        return None

    function = Function(point(frame, entry.address, box.ctypes.data), (entry, args), failure)
    weakref.finalize(function, release, box)
    return function


@lru_cache(maxsize=64)
def _entry(fun: Any, args_type: Any, dimensions: int) -> tuple[Any, Any, Any, int]:
    """A C entry for fun that finds its arguments in a box, so new values compile nothing."""
    box_of = data_pointer(types.int64)

    def slot(context: Any, builder: Any, box: Any) -> Any:
        after_count = builder.gep(box, [context.get_constant(types.intp, 1)])
        return builder.bitcast(after_count, context.get_value_type(args_type).as_pointer())

    def accessor(action: str) -> Any:
        @intrinsic
        def access(typing_context: Any, box: Any, args: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                data = context.make_array(signature.args[0])(context, builder, values[0]).data
                if action == "hold":
                    builder.store(values[1], slot(context, builder, data))
                    context.nrt.incref(builder, args_type, values[1])
                held = builder.load(slot(context, builder, data))
                if action != "release":  # the caller owns what an intrinsic returns
                    context.nrt.incref(builder, args_type, held)
                return held

            return args_type(box, args), generate

        return access

    store, fetch, drop = map(accessor, ("hold", "fetch", "release"))

    @numba.njit
    def hold(box: Any, args: Any) -> None:
        store(box, args)

    @numba.njit
    def release(box: Any) -> None:
        drop(box, 0)

    @numba.njit
    def fill(pointer: Any) -> int:
        box = numba.carray(box_of(pointer), 2)
        n = box[0]
        frame = numba.carray(pointer, STATE + n + n**dimensions)
        result = np.asarray(fun(frame[TIME], frame[STATE : STATE + n].copy(), *fetch(box, 0)))
        if result.size != n**dimensions:
            return 0
        for k, value in enumerate(result.flat):
            frame[STATE + n + k] = value
        return 1

    @numba.cfunc(SIGNATURE)
    def entry(pointer: Any) -> int:
        try:
            return fill(pointer)
        except Exception:
            return 0

    context = hold.targetctx
    return entry, hold, release, context.get_abi_sizeof(context.get_value_type(args_type))
