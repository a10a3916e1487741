"""Choose the next step's length, and when Newton's method takes over from plain iteration."""

import math

from fractb.native.jit import helper
from fractb.native.lanes import larger, smaller
from fractb.solvers.collocation.state import Run
from fractb.solvers.status import DONE, NOT_CONVERGED, NOT_FINITE

# Of the span: the first try after an edge. In a layer t^b it mostly serves to measure the error.
_FIRST, _FIRST_SMOOTH = 1e-4, 1e-2
_AIM = 0.15  # of the tolerance, for the next step's error, so that few steps are rejected
_EXPONENT = 0.1  # the error goes roughly like h^(1/_EXPONENT)
_LEAST_ERROR = 1e-6  # smaller ones are noise, and say nothing of a longer step
# Bounds on a step's length over the last one's.
_SECOND, _SECOND_SMOOTH = 2.0, 4.0  # a layer t^b is still near after the first step
_MOST, _MOST_AFTER_FAILURE, _LEAST = 6.0, 1.4, 0.3
# Plain iteration's sweeps for a step: with more, a longer step gains little and may not converge.
# If f is dear, Newton's method is the cheaper from fewer on, and takes over at once.
_SWEEPS, _DEAR_SWEEPS = 32, 11
# Steps that plain iteration may limit. Most small models then never compile Newton's method.
_PATIENCE = 48
_SWEEPS_EXPONENT = 0.6  # plain iteration's sweeps go roughly like this power of h
_LEAST_TREND = 0.7
_LEAST_AFTER_FAILURE, _UNSOLVED = 0.1, 0.4
# A first step's error falls only like h^(2b), or about h^3 if there is no layer.
_SMOOTH_EXPONENT = 0.3
_FIRST_CUT, _FIRST_CUT_UNSOLVED, _DEEPEST_CUT = 0.1, 0.03, 1e-12  # of that error, in one go
_SHORTEST_RETRY = 1e-40
_FIRST_PLAIN = 1e-100  # if plain iteration fails on so short a step, h^b hardly falls with h
_CLEAR_OF_TROUBLE = 1e-9  # an accepted step this long has left a domain error behind


@helper
def restart_control(run: Run) -> None:
    """At an edge, where the steps become short. After a stall they are so already."""
    run.control.stiff = run.equation.jumps  # c f is as stiff on the shortest step
    run.control.last_stiff = False
    if not run.clock.stalled:
        run.control.h = _FIRST if run.kernel.fractional else _FIRST_SMOOTH


@helper
def _hold_back(run: Run) -> None:
    """Plain iteration has limited a step. Such steps are cheap, so a few are the better buy."""
    run.control.held_back += 1
    left = 1 - (run.clock.reached - run.equation.start) / run.equation.span
    run.control.stiff |= run.control.held_back + left / run.step.h > (
        0 if run.goal.dear else _PATIENCE
    )


@helper
def after_success(run: Run, error: float) -> None:
    control, h, offset = run.control, run.step.h, run.clock.offset
    error, control.last_stiff = larger(error, _LEAST_ERROR), control.stiff
    sweeps = _DEAR_SWEEPS if run.goal.dear else _SWEEPS
    factor = (_AIM / error) ** _EXPONENT
    if control.last_error > 0:  # carry on the growth of a mesh that is geometric
        trend = h / control.last_h * (control.last_error / error) ** _EXPONENT
        factor *= smaller(larger(trend, _LEAST_TREND), 1 + h / offset)
    factor = smaller(larger(factor, _LEAST), _MOST_AFTER_FAILURE if control.retrying else _MOST)
    if offset == 0:
        factor, error = _SECOND if run.kernel.fractional else _SECOND_SMOOTH, 0.0
    elif run.step.sweeps * factor**_SWEEPS_EXPONENT > sweeps:
        _hold_back(run)
        if not control.stiff:
            factor = (sweeps / run.step.sweeps) ** (1 / _SWEEPS_EXPONENT)
    control.h, control.last_h, control.last_error, control.retrying = h * factor, h, error, False
    control.left_domain &= h < _CLEAR_OF_TROUBLE


@helper
def after_failure(run: Run, status: int, error: float) -> None:
    control, h, solved = run.control, run.step.h, math.isfinite(error)
    control.left_domain |= status == NOT_FINITE
    control.retrying = True
    if run.clock.offset == 0:
        control.stiff |= status == NOT_CONVERGED and h < _FIRST_PLAIN
        cut = smaller(_AIM / 2 / error, _FIRST_CUT) if solved else _FIRST_CUT_UNSOLVED
        exponent = 1 / (2 * run.kernel.lowest) if run.kernel.fractional else _SMOOTH_EXPONENT
        control.h = h * larger(larger(cut, _DEEPEST_CUT) ** exponent, _SHORTEST_RETRY)
    elif solved:
        control.h = h * larger((_AIM / error) ** _EXPONENT, _LEAST_AFTER_FAILURE)
    else:
        control.h = h * _UNSOLVED
        if status != DONE:
            _hold_back(run)
