"""How a kernel's run, or one of its steps, ended."""

DONE, PAUSED, RAISED, NOT_FINITE, NOT_CONVERGED, STALLED = range(6)
EPS = 2.0**-52
