"""The global solution of the subproblem once its matrix is an arrowhead.

With x = (p, z), and M, ``corner`` and m as in `secular`:

    minimize  q1/q2 = (x'Mx + 2(g0·p + g'z)) / (1 − κp)²   over  ‖x‖ ≤ 1,  p ≤ limit.

By Dinkelbach's theorem the least value is the α at which the minimum of q1 − αq2 is zero. That
minimum is the best feasible one of three candidates: the minimizer on the plane p = limit, which
does not depend on α; the global minimizer over the ball; and the local non-global one. α moves
only the corner and g0, so an iteration is O(n). With κ = 0 this is the extended trust-region
subproblem, and one iteration solves it.
"""

import math

from conictr._jit import Array, jitable
from conictr.subproblem.secular import EPS, TINY, find_origin, reach_sphere

# The median is three. Far from the answer an iteration at least halves q2 or the gap in q1 − αq2.
MAX_ITERATIONS = 200
# A change in α below this fraction is rounding.
STALLED = 32 * EPS
# A multiplier this near minus the least eigenvalue, relatively, is reported as a hard case.
HARD = 1e-8


@jitable
def solve_arrowhead(
    corner: float,
    g0: float,
    b: Array,
    m: Array,
    d: Array,
    g: Array,
    kappa: float,
    limit: float,
    best: Array,
    work: Array,
) -> tuple[float, float, bool]:
    """Write the minimizer's z to `best`. Return its p, its μ, and whether it is a hard case.

    μ is the multiplier of ‖x‖² ≤ 1 for q1 − αq2. `work` holds three times the size of `d`.
    """
    size = d.size
    gap, z, slice_g = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    lowest = 0
    for i in range(size):
        best[i] = 0.0
        if d[i] < d[lowest]:
            lowest = i
    shift = -d[lowest] if size and d[lowest] < 0.0 else 0.0
    if limit <= -1.0:
        return -1.0, 0.0, False

    best_p, best_mu, best_hard = 0.0, 0.0, False
    alpha = 0.0 if limit >= 0.0 else math.inf  # the value of x = 0, if that is feasible
    on_plane, local = limit < 1.0, False
    offset = s0 = 0.0
    for _ in range(MAX_ITERATIONS):
        # One candidate a turn: the plane, then the ball's, then the local one if that is cut off.
        if on_plane:
            for i in range(size):
                gap[i] = (d[i] + shift) + TINY
                slice_g[i] = g[i] + limit * b[i]
            offset, s0, linear0, linear = TINY, math.inf, 0.0, slice_g
            radius = math.sqrt((1.0 - limit) * (1.0 + limit))
        else:
            if not local:
                offset, s0 = find_origin(corner - alpha * kappa * kappa, b, m, d, shift, gap)
            linear0, linear, radius = g0 + alpha * kappa, g, 1.0
        floor = -offset if local else 0.0
        p, tau = reach_sphere(s0, linear0, b, linear, gap, lowest, radius, floor, shift > 0.0, z)
        if on_plane:
            p = limit
        if not p <= limit:
            if local or s0 > 0.0:
                break
            local = True
            continue

        value = p * (corner * p + 2.0 * g0)
        for i in range(size):
            y = z[i] + p * m[i]
            value += d[i] * y * y + 2.0 * z[i] * (g[i] + (p * b[i] if m[i] == 0.0 else 0.0))
        value /= (1.0 - kappa * p) * (1.0 - kappa * p)
        fall = alpha - value
        # A tie goes to the newer point: it has twice the digits of the one that gave α.
        if fall >= -STALLED * abs(value):
            alpha, best_p = value, p
            best_mu = shift + (offset - TINY + tau)
            best_hard = abs(tau + (offset if s0 > 0.0 else 0.0)) < HARD * best_mu
            for i in range(size):
                best[i] = z[i]
        if not on_plane and (kappa == 0.0 or not fall > STALLED * abs(value)):
            break
        on_plane = local = False
    return best_p, best_mu, best_hard
