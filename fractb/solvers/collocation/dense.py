"""The solution inside a collocation step: y(c) = y(0) + c^p q(c), q a polynomial on the nodes.

With p = 1 this is ordinary interpolation. In the first step after the start or a breakpoint,
p = min(a, 1) gives it the t^a shape of the solution there.
"""

from typing import NamedTuple

from fractb.checks import Array
from fractb.native.jit import helper, kernel
from fractb.native.linalg import LANES


class Mesh(NamedTuple):
    """The accepted steps.

    A step starts at origin + offset. Offsets restart at each breakpoint, because the layer
    after one can be far thinner than the spacing of floats there.
    """

    times: Array  # (steps, 3) origin, offset, length
    values: Array  # (steps, states, LANES + 2) Y, then y at the start and the estimated error


START, ERROR = LANES, LANES + 1


@helper
def interpolate(
    nodes: Array, barycentric: Array, start: float, values: Array, c: float, power: float
) -> float:
    top = bottom = 0.0
    for j in range(len(nodes)):
        if c == nodes[j]:
            return values[j]
        weight = barycentric[j] / (c - nodes[j])
        shape = c / nodes[j] if power == 1 else (c / nodes[j]) ** power
        top += weight * shape * (values[j] - start)
        bottom += weight
    return start + top / bottom


@kernel()
def evaluate_mesh(
    mesh: Mesh, nodes: Array, barycentric: Array, orders: Array, t: Array, y: Array, error: Array
) -> None:
    """Fill y and error, both (states, times)."""
    for k in range(len(t)):
        step, beyond = 0, len(mesh.times)
        while beyond - step > 1:
            middle = (step + beyond) // 2
            if t[k] - mesh.times[middle, 0] > mesh.times[middle, 1]:
                step = middle
            else:
                beyond = middle
        offset = mesh.times[step, 1]
        c = min(1.0, (t[k] - mesh.times[step, 0] - offset) / mesh.times[step, 2])
        for i in range(len(orders)):
            values, power = mesh.values[step, i], min(orders[i], 1.0) if offset == 0 else 1.0
            y[i, k] = interpolate(nodes, barycentric, values[START], values, c, power)
            error[i, k] = values[ERROR] if c > 0 else 0.0
