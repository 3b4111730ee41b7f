"""The secular equations of an arrowhead matrix, each O(n) an evaluation.

With x = (p, z), the quadratic x'Mx + 2(g0·p + g'z) has the matrix

    M = [ h  b'      ]
        [ b  diag(d) ].

For a multiplier μ > −min(d), the stationary point (M + μI)x = −(g0, g) is

    p = −r(μ)/s(μ),            s(μ) = h + μ − Σ b²/(d + μ),
    z = −(g + pb)/(d + μ),     r(μ) = g0 − Σ bg/(d + μ).

The Schur complement s increases, and its root is minus the least eigenvalue of M. Near that root
or near −min(d), μ itself has too few digits. So it is held as an origin plus an offset τ, and
``gap`` holds d + origin.

If M is graded, h and Σ b²/d cancel. So h is given as ``corner`` = h − Σ bm, where each m is either
b/d or 0, and a caller that knows that difference accurately loses nothing here.

The data must be scaled to about 1.
"""

import math

from conictr._jit import Array, jitable

EPS = 2.0**-52
# Stands for zero in a divisor: far below the rounding of any graded matrix, while the sixth
# power that the derivative of ‖x‖² can reach does not overflow.
TINY = 1e-48
# The iterations are monotone and take about five steps. Next to a hard case they can slow to a
# factor of 1.5 a step, which spans the digits of a float in 90.
MAX_STEPS = 150
# A point shorter than the sphere by more than this is in a hard case; by less, it is rounding.
SHORTFALL = 1e-12


@jitable
def find_origin(
    corner: float, b: Array, m: Array, d: Array, shift: float, gap: Array
) -> tuple[float, float]:
    """Return μ − shift and s(μ) for the least μ > shift at which M + μI is semidefinite.

    Each step fits one pole to Σ b²/(d + μ) and stays left of the root of s.
    """
    offset = TINY
    for count in range(MAX_STEPS):
        mu = shift + offset
        s = diagonal = corner + mu
        poles = slope = 0.0
        for i in range(d.size):
            gap[i] = (d[i] + shift) + offset
            ratio = b[i] / gap[i]
            s += ratio * (m[i] * mu if m[i] != 0.0 else -b[i])
            diagonal += b[i] * m[i]
            poles += ratio * b[i]
            slope += ratio * ratio
        if s >= 0.0:
            return offset, s if count == 0 else 0.0
        step = -s
        if slope > 0.0:
            distance = poles / slope
            half = 0.5 * (distance + diagonal)
            root = math.sqrt(half * half - s * distance)
            step = -s * distance / (half + root) if half > 0.0 else root - half
        if not step > EPS * offset:
            break
        offset += step
    return offset, 0.0


@jitable
def reach_sphere(
    s0: float,
    g0: float,
    b: Array,
    g: Array,
    gap: Array,
    lowest: int,
    radius: float,
    floor: float,
    fill: bool,
    z: Array,
) -> tuple[float, float]:
    """Move τ away from 0 until ‖x‖ ≤ radius. Write z and return p and τ.

    `s0` is s at the origin, and an infinite one holds p at 0. `lowest` indexes the least gap. With
    `floor` = 0 the search goes right, to the global minimizer. With `floor` < 0 it goes left, not
    past `floor`, to the local one; p is NaN if there is none. With `fill`, the multiplier is
    positive even at τ = 0, so a short x is lengthened along the lowest eigenvector.

    1/‖x‖ is concave on either side of the origin, so Newton's method on it is monotone.
    """
    side = -1.0 if floor < 0.0 else 1.0
    nearest = gap[lowest] if gap.size else math.inf
    r0, length = g0, 1.0
    for i in range(gap.size):
        ratio = b[i] / gap[i]
        r0 -= ratio * g[i]
        length += ratio * ratio
    tau = 0.0
    if s0 == 0.0:
        # The origin is a pole of x. The hard case, r0 = 0, is its limit on the side of least p.
        length = math.sqrt(length)
        if abs(r0) < TINY * length:
            r0 = TINY * length
        tau = side * abs(r0) / (length * radius)

    p = norm = 0.0
    for _ in range(MAX_STEPS):
        if side < 0.0 and not tau > floor:
            return math.nan, tau
        # Near the origin, s and r are small differences: take them as changes from there.
        s_slope, r_slope, r = 1.0, 0.0, g0
        for i in range(gap.size):
            ratio = b[i] / (gap[i] + tau)
            s_slope += ratio * b[i] / gap[i]
            r_slope += ratio * g[i] / gap[i]
            r -= ratio * g[i]
        s = s0 + tau * s_slope
        p = -(r0 + tau * r_slope if tau < nearest else r) / s
        squares, weight, coupling = p * p, 0.0, p
        for i in range(gap.size):
            z[i] = -(g[i] + p * b[i]) / (gap[i] + tau)
            ratio = z[i] / (gap[i] + tau)
            squares += z[i] * z[i]
            weight += ratio * z[i]
            coupling -= ratio * b[i]
        weight += coupling * (coupling / s)  # x'(M + μI)⁻¹x
        norm = math.sqrt(squares)
        if norm <= radius * (1.0 + 4.0 * EPS):
            break
        step = (norm / radius - 1.0) * (squares / weight)
        if not side * step > 0.0:
            return math.nan, tau
        if tau + step == tau:
            break
        tau += step

    if norm > radius:
        p *= radius / norm
        for i in range(gap.size):
            z[i] *= radius / norm
    elif (fill or tau > nearest) and gap.size and norm < radius * (1.0 - SHORTFALL):
        missing = (radius - norm) * (radius + norm)
        z[lowest] = math.copysign(math.sqrt(z[lowest] * z[lowest] + missing), z[lowest])
    return p, tau
