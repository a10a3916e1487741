"""Give up on symbolic work that takes too long. SymPy has no time limits of its own."""

import ctypes
import gc
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of work(), or None if it ran out of time or stack.

    A watcher raises an exception in this thread. Unlike a signal, that works off the main thread
    and on Windows, and unlike a subprocess it costs nothing when the work is quick.
    """
    thread, finished, lock = (
        ctypes.c_ulong(threading.get_ident()),
        threading.Event(),
        threading.Lock(),
    )

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_OutOfTime))
            wait = 0.5

    # The exception must not land in a collector's callback, which would print it and carry on.
    collecting = gc.isenabled()
    gc.disable()
    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with lock:
                finished.set()
    except (_OutOfTime, RecursionError):
        finished.set()
        return None
    finally:
        if collecting:
            gc.enable()
