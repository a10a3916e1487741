"""Give up on symbolic work that takes too long. SymPy has no time limits of its own."""

import ctypes
import gc
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

T = TypeVar("T")

_RETRY_SECONDS = 0.5  # should the exception be swallowed after all
_PATIENCE = 10  # the most by which waiting for a core may stretch a deadline


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


class _NoCollection:
    """Holds off the garbage collector, whose callbacks would print the exception and carry on."""

    def __init__(self) -> None:
        self._lock, self._users, self._was_on = threading.Lock(), 0, False

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._was_on = gc.isenabled()
                gc.disable()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._was_on:
                gc.enable()


_NO_COLLECTION = _NoCollection()


def _thread_clock() -> Callable[[], float]:
    """This thread's processor time, so that a busy machine gives the same results."""
    if hasattr(time, "pthread_getcpuclockid"):
        return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
    return time.monotonic


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of work(), or None if it ran out of time or stack.

    A watcher raises an exception in this thread. Unlike a signal, that works off the main thread
    and on Windows, and unlike a subprocess it costs nothing when the work is quick.
    """
    thread, clock = ctypes.c_ulong(threading.get_ident()), _thread_clock()
    finished, lock = threading.Event(), threading.Lock()
    end, latest = clock() + seconds, time.monotonic() + _PATIENCE * seconds

    def watch() -> None:
        left = seconds
        while not finished.wait(left if left > 0 else _RETRY_SECONDS):
            with lock:
                if finished.is_set():
                    return
                if (left := min(end - clock(), latest - time.monotonic())) <= 0:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_OutOfTime))

    with _NO_COLLECTION:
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
