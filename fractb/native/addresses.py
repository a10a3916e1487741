"""Calls and arrays by address, so that a kernel need not hold the code that it calls."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD = ir.IntType(64)


@intrinsic
def call_task(typing_context: Any, handle: Any, task: Any, slot: Any, a: Any, b: Any) -> Any:
    """Run the Routine whose address is the first field of the record at the address `handle`.

    It takes that record, task, slot, and the addresses of the contiguous arrays a and b. The
    result is true if it did not return 0.
    """
    if not all(isinstance(x, types.Array) and x.layout == "C" for x in (a, b)):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        record = builder.inttoptr(args[0], _WORD.as_pointer())
        values = [record, *args[1:3]]
        for kind, array in zip(signature.args[3:], args[3:], strict=True):
            data = context.make_array(kind)(context, builder, array).data
            values.append(builder.ptrtoint(data, _WORD))
        function = ir.FunctionType(_WORD, [value.type for value in values]).as_pointer()
        result = builder.call(builder.inttoptr(builder.load(record), function), values)
        return builder.icmp_signed("!=", result, _WORD(0))

    return types.boolean(types.int64, types.int64, types.int64, a, b), generate


@intrinsic
def vector_at(typing_context: Any, address: Any, length: Any) -> Any:
    """The array of this many floats at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.return_type)(context, builder)
        data = builder.inttoptr(args[0], ir.DoubleType().as_pointer())
        context.populate_array(
            array, data=data, shape=[args[1]], strides=[_WORD(8)], itemsize=_WORD(8), meminfo=None
        )
        return array._getvalue()

    return types.float64[::1](types.int64, types.int64), generate


@intrinsic
def index(typing_context: Any, number: Any) -> Any:
    """A subscript known not to be negative, which spares the test for counting from the end."""
    return types.uint64(types.int64), lambda context, builder, signature, args: args[0]


def pointer_to(element: Any) -> Any:
    """An intrinsic that gives an address as a pointer to elements of this Numba type."""

    @intrinsic
    def pointer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), generate

    return pointer
