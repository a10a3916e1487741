"""Cut a long run into short kernel calls, so that Python sees Ctrl-C between them."""

import threading
import time
from concurrent.futures import CancelledError

_SECONDS = 0.1
_thread = threading.local()


def cancel_with(event: threading.Event) -> None:
    """Make this thread's runs stop once the event is set. Only the main thread sees Ctrl-C."""
    _thread.cancelled = event


class Pacer:
    """Gives the number of steps for the next call, from the time that the last one took.

    Args:
        cost: a rough count of the operations in a step, which sizes the first call.
    """

    def __init__(self, cost: float) -> None:
        self._chunk = max(1, int(2e6 / cost))
        self._started: float | None = None

    def next_chunk(self) -> int:
        if hasattr(_thread, "cancelled") and _thread.cancelled.is_set():
            raise CancelledError
        now = time.perf_counter()
        if self._started is not None:
            ratio = _SECONDS / max(now - self._started, 1e-6)
            self._chunk = max(1, min(int(self._chunk * min(ratio, 8)) + (ratio > 1), 10**7))
        self._started = now
        return self._chunk
