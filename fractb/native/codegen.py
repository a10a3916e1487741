"""Turn a tape's instructions into machine code, for runs long enough to repay the few milliseconds.

The code does the interpreter's operations in the same order, so the two agree to the last bit.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock

from fractb.native.interpreter import OPCODES

_DOUBLE = ir.DoubleType()
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_C_NAMES = {"abs": "llvm.fabs.f64", "sqrt": "llvm.sqrt.f64"}


def compile_instructions(instructions: list[list[int]], outputs: range) -> tuple[int, Any]:
    """The address of the compiled function, and the object that keeps it alive."""
    module = ir.Module()
    signature = ir.FunctionType(ir.IntType(32), [_DOUBLE.as_pointer()])
    function = ir.Function(module, signature, "tape")
    builder = ir.IRBuilder(function.append_basic_block())
    values: dict[int, Any] = {}

    def slot(index: int) -> Any:
        return builder.gep(function.args[0], [ir.IntType(32)(index)])

    for opcode, target, *sources in instructions[:-1]:
        for source in sources:
            if source not in values:
                values[source] = builder.load(slot(source))
        values[target] = _operation(builder, OPCODES[opcode], *(values[s] for s in sources))
        if target in outputs:
            builder.store(values[target], slot(target))
    builder.ret(ir.IntType(32)(1))
    with global_compiler_lock:  # LLVM's context is shared with Numba and is not thread-safe
        target_machine = binding.Target.from_triple(binding.get_process_triple())
        engine = binding.create_mcjit_compiler(
            binding.parse_assembly(str(module)),
            target_machine.create_target_machine(opt=1, jit=True),
        )
        engine.finalize_object()
        return engine.get_function_address("tape"), engine


def _operation(builder: Any, op: str, x: Any, y: Any) -> Any:
    def choose(comparison: str, other: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, x, other), then, otherwise)

    zero, one = _DOUBLE(0), _DOUBLE(1)
    if op in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[op])(x, y)
    if op in ("neg", "copy"):
        return builder.fneg(x) if op == "neg" else x
    if op == "sign":
        value = choose(">", zero, one, choose("<", zero, _DOUBLE(-1), zero))
    elif op == "step":
        value = choose(">=", zero, one, zero)
    elif op in ("min", "max"):
        value = choose("<" if op == "min" else ">", y, x, y)
    else:
        args, name = [x, y] if op == "pow" else [x], _C_NAMES.get(op, op)
        callee = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(_DOUBLE, [_DOUBLE] * len(args)), name
        )
        return builder.call(callee, args)
    return builder.select(builder.fcmp_unordered("uno", x, y), _DOUBLE(float("nan")), value)
