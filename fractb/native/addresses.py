"""Calls and arrays by address, so that a kernel need not hold the code that it calls."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

ADDRESS = types.int64
NUMBERS = types.CPointer(types.float64)
TASK_SIGNATURE = types.int32(ADDRESS, types.int64, types.int64, NUMBERS, NUMBERS)


@intrinsic
def call_task(typing_context: Any, handle: Any, task: Any, slot: Any, a: Any, b: Any) -> Any:
    """Call the C function of TASK_SIGNATURE whose address is the first word at `handle`.

    a and b are contiguous arrays. The result is true if the function succeeded.
    """
    if not all(isinstance(x, types.Array) and x.layout == "C" for x in (a, b)):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [*args[:3]]
        for kind, array in zip(signature.args[3:], args[3:], strict=True):
            values.append(context.make_array(kind)(context, builder, array).data)
        function = ir.FunctionType(ir.IntType(32), [value.type for value in values]).as_pointer()
        entry = builder.load(builder.inttoptr(args[0], function.as_pointer()))
        return builder.icmp_signed("!=", builder.call(entry, values), ir.IntType(32)(0))

    return types.boolean(ADDRESS, types.int64, types.int64, a, b), generate


def pointer_to(element: Any) -> Any:
    """An intrinsic that gives an address as a pointer to elements of this Numba type."""

    @intrinsic
    def pointer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(ADDRESS), generate

    return pointer
