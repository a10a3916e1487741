"""What the code of a user's function fun(t, y, ...) shows without running it."""

import dis
import inspect
from collections.abc import Callable
from functools import lru_cache
from types import CodeType

_REFLECTIVE = {"locals", "vars", "eval", "exec", "currentframe", "_getframe"}


def reads_time(fun: Callable[..., object]) -> bool:
    """False only if the function surely makes no use of its first argument."""
    fun = getattr(fun, "py_func", fun)
    if not inspect.isroutine(fun):
        fun = fun.__call__  # type: ignore[operator]
    plain = fun.__func__ if inspect.ismethod(fun) else fun
    return not inspect.isfunction(plain) or _reads(plain.__code__, int(plain is not fun))


@lru_cache(maxsize=64)
def _reads(code: CodeType, position: int) -> bool:
    if position >= code.co_argcount or _REFLECTIVE & {*code.co_names}:
        return True
    name = code.co_varnames[position]
    return name in code.co_cellvars or any(
        step.opcode in dis.haslocal
        and name in (step.argval if isinstance(step.argval, tuple) else [step.argval])
        for step in dis.get_instructions(code)
    )
