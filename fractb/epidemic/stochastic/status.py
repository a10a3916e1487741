"""The compiled part of the stochastic methods.

A kernel fills paths[path, state, output] for a block of paths, and can pause. `at` holds the
current path and output, `clock` the time, and `y` the state. Flows go from `sources` to
`targets`, which are indices of states, or OUTSIDE. A run ends with DONE or PAUSED, or with the
index of a flow whose rate is negative or not finite.
"""

DONE, PAUSED, OUTSIDE = -1, -2, -1
