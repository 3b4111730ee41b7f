"""One axis of a survey: stretch it until f's curvature along it is plain to see, and judge it.

Lengths thus come from f, and not from |x|. An axis grows past the size of the variables only on
evidence, since the user's code may raise out there.
"""

import math

from conictr._blas import assign, dot
from conictr._jit import Array, jitable
from conictr.engine.errands import line
from conictr.engine.sizes import is_still, size, spacing
from conictr.engine.state import EPS, JAC, Record, X, span, visible_fall

# The planes of `Run.axes`, whose rows are in the user's units.
AXIS = 0  # the vector T
DUAL = 1  # the rows whose products with the axes are the identity
CHANGE = 2  # the Hessian times T, from the gradients at the nodes

# The rows of `Run.table`, with a column for each axis.
NODE = 0  # where the second node lies
FIRST, SECOND = 1, 2  # the changes in f at the nodes
FIRST_SLOPE, SECOND_SLOPE = 3, 4  # g'T there; or without a gradient, the changes at half the way
ODD, EVEN = 5, 6  # of the parabola through the changes
DEGREE = 7  # p, where the even part grows like the length to the power p
KIND = 8
TOO_SHORT, TOO_LONG = 9, 10  # multiples of T that have proved so
LISTED = 11  # the axes of a round, in its first entries
SPARE = 12  # two rows
ROWS = 14

# Kinds.
CURVED = 0
ON_BOUND = 1  # a held variable, which is mixed with no other
SLOPED = 2  # f changes by much of itself before it curves, or the box ends first
FLAT = 3  # f does not change
PLATEAU = 4  # nor does it here, for a good share of the size, but farther out it does
BROKEN = 5  # f is undefined or jumps, right next to the centre

AIM = 1e-8  # of |f|: an even part that gives the curvature to six digits, and is still local
TOO_HIGH = 1e-6  # of |f|
USUAL = 1e-2  # of the size: an axis is made longer than this only to rise above the noise
LOCAL = 1e-7  # and shorter than this only if f changes by much of itself there
FAR, FARTHEST = 0.5, 30.0  # sizes: how far a flat axis is followed, and one that has never moved
ENDLESS = 1e20
FEWEST_FLOATS = 1e3  # that an axis passes
CLIFF = 6.5  # a degree this high is the foot of a distant wall, and no minimum
NEAR_WALL = 1e-3  # of the size
NARROWEST_BRACKET = 1.2
MOST_ROUNDS = 40


@jitable
def share(v: Array, direction: Array) -> float:
    """Return the largest share of its size by which a variable moves."""
    largest = 0.0
    for i in range(direction.size):
        largest = max(largest, abs(direction[i]) / size(v, i))
    return largest


@jitable
def is_flat(table: Array, k: int) -> bool:
    """Say whether an axis has shown neither a slope nor a curvature."""
    return table[KIND, k] == FLAT or table[KIND, k] == PLATEAU


@jitable
def is_plateau(v: Array, axes: Array, table: Array, k: int) -> bool:
    """Say whether variables that never moved change f only farther out."""
    cliff = (
        table[KIND, k] == CURVED and table[DEGREE, k] > CLIFF and share(v, axes[AXIS, k]) > USUAL
    )
    return (cliff or table[KIND, k] == PLATEAU) and is_unmoved(v, axes[AXIS, k])


@jitable
def _floats(v: Array, direction: Array) -> float:
    """Return the most floats that a variable passes."""
    most = 0.0
    for i in range(direction.size):
        most = max(most, abs(direction[i]) / max(spacing(v, i), 1e-280))
    return most


@jitable
def stretch(own: Record, axes: Array, table: Array, k: int, factor: float) -> None:
    """Multiply an axis by a factor."""
    assign(factor, axes[AXIS, k], axes[AXIS, k])
    if not own.krylov:
        assign(1.0 / factor, axes[DUAL, k], axes[DUAL, k])
    table[TOO_SHORT, k] /= abs(factor)
    table[TOO_LONG, k] /= abs(factor)


@jitable
def fit(own: Record, v: Array, box: Array, axes: Array, table: Array, k: int) -> bool:
    """Turn and shorten an axis until its nodes are in the box. Return False if it has no room."""
    ahead, behind = (
        line.reach(v[X], 1.0, axes[AXIS, k], box),
        line.reach(v[X], -1.0, axes[AXIS, k], box),
    )
    if ahead < 1.0:
        longest = min(max(ahead, behind), 1.0)
        if not longest > 1e-100:
            return False
        stretch(own, axes, table, k, longest if ahead >= behind else -longest)
    table[NODE, k] = line.second_node(v[X], 1.0, axes[AXIS, k], box)
    return True


@jitable
def settle(p: Record, own: Record, v: Array, box: Array, axes: Array, table: Array, k: int) -> bool:
    """Judge an axis by its nodes. Return False after giving it a better length."""
    axis, first, second = axes[AXIS, k], table[FIRST, k], table[SECOND, k]
    odd, even = line.parabola(first, second, table[NODE, k])
    table[ODD, k], table[EVEN, k] = odd, even
    length, rise = share(v, axis), abs(even)
    low = max(own.low, 1e4 * EPS * (abs(first) + abs(second)))
    aim = max(5.0 * low, AIM * abs(p.f))
    finite = math.isfinite(odd) and (
        own.by_values or math.isfinite(table[FIRST_SLOPE, k] - table[SECOND_SLOPE, k])
    )
    if table[KIND, k] == ON_BOUND and finite and max(low, rise) <= odd <= 1e-2 * span(p):
        return True
    if finite and rise < low:
        wanted, claimed = math.sqrt(aim / max(rise, own.noise)), _claim(own, v, axis, table, k)
        factor = _lengthen(p, own, v, box, axis, odd, claimed, wanted)
        table[TOO_SHORT, k] = 1.0
    elif finite:
        factor = _adjust(p, rise, aim, length)
        factor = max(factor, min(FEWEST_FLOATS / _floats(v, axis), 1.0))
        if factor > 0.5 and (
            factor < 3.0 or table[TOO_LONG, k] < math.inf or _is_boxed(v, box, axis)
        ):
            return True
    else:
        factor = 0.03 if _floats(v, axis) > FEWEST_FLOATS else 1.0
    table[TOO_LONG, k] = 1.0 if factor < 1.0 else table[TOO_LONG, k]
    short, long = table[TOO_SHORT, k], table[TOO_LONG, k]
    if factor == 1.0 or long < NARROWEST_BRACKET * short or own.round >= MOST_ROUNDS:
        _give_up(p, table, k, finite, length, _is_boxed(v, box, axis))
        return True
    stretch(
        own,
        axes,
        table,
        k,
        factor if 1.1 * short < factor < long / 1.1 else math.sqrt(short * long),
    )
    return False


@jitable
def _is_boxed(v: Array, box: Array, axis: Array) -> bool:
    return max(line.reach(v[X], 1.0, axis, box), line.reach(v[X], -1.0, axis, box)) < 1.01


@jitable
def _claim(own: Record, v: Array, axis: Array, table: Array, k: int) -> float:
    """Return the given slope along a first axis, unless the nodes show it to be rounding."""
    if own.by_values or own.passes > 0:
        return 0.0
    slope = dot(v[JAC], axis)
    change = max(abs(table[FIRST_SLOPE, k] - slope), abs(table[SECOND_SLOPE, k] - slope))
    return abs(slope) if change < 0.1 * abs(slope) else 0.0


@jitable
def _lengthen(
    p: Record,
    own: Record,
    v: Array,
    box: Array,
    axis: Array,
    odd: float,
    claimed: float,
    wanted: float,
) -> float:
    """Return the factor for an axis that shows no curvature, or 1 to leave it so."""
    length = share(v, axis)
    if _is_boxed(v, box, axis) or abs(odd) > 0.1 * span(p) > 0.0:
        return 1.0
    if length < 0.99 * FAR:
        return min(max(wanted, 2.0), 1e3, FAR / length)
    # A given slope that is too small to see may yet be the effect of a variable in tiny units.
    hinted = claimed > 0.0 and is_unmoved(v, axis) and claimed * ENDLESS > visible_fall(p) * length
    if length < ENDLESS and (abs(odd) > visible_fall(p) or hinted):
        return 10.0
    # A variable that has never moved may be on a plateau, or in units that nothing has shown.
    return 4.0 if own.passes == 0 and length < FARTHEST and is_unmoved(v, axis) else 1.0


@jitable
def is_unmoved(v: Array, axis: Array) -> bool:
    """Say whether the run has left every variable of an axis where it was."""
    for i in range(axis.size):  # noqa: SIM110 (Numba compiles no generators)
        if axis[i] != 0.0 and not is_still(v, i):
            return False
    return True


@jitable
def _adjust(p: Record, rise: float, aim: float, length: float) -> float:
    """Return the factor for an axis that shows its curvature."""
    wanted = max(math.sqrt(aim / rise), 1e-4)
    if rise < aim:
        return max(min(wanted, USUAL / length), 1.0) if 100.0 * rise < aim else 1.0
    if rise <= max(10.0 * aim, TOO_HIGH * abs(p.f)) or span(p) == 0.0:
        return 1.0
    if length > 10.0 * LOCAL:
        return max(wanted, LOCAL / length)
    return wanted if rise > 1e-3 * span(p) else 1.0


@jitable
def _give_up(p: Record, table: Array, k: int, finite: bool, length: float, boxed: bool) -> None:
    """Name the kind of an axis that shows no curvature at any length."""
    walled = table[TOO_LONG, k] < math.inf or not finite
    if table[KIND, k] == ON_BOUND and finite:
        return
    if walled:
        table[KIND, k] = BROKEN if length < NEAR_WALL else PLATEAU
    else:
        table[KIND, k] = (
            SLOPED
            if abs(table[ODD, k]) > visible_fall(p) or (boxed and length < NEAR_WALL)
            else FLAT
        )


@jitable
def use_slopes(own: Record, v: Array, axes: Array, table: Array, k: int) -> float:
    """Judge an axis by its gradients. Return by how much the values' slope departs from theirs."""
    centre, first, second = (
        dot(v[JAC], axes[AXIS, k]),
        table[FIRST_SLOPE, k],
        table[SECOND_SLOPE, k],
    )
    if table[NODE, k] < 0.0:  # Simpson's rule, on either set of nodes
        miss = table[ODD, k] - (first + 4.0 * centre + second) / 6.0
        table[DEGREE, k] = 0.5 * (first - second) / table[EVEN, k]
    else:
        miss = table[FIRST, k] - (first + 4.0 * second + centre) / 6.0
        table[DEGREE, k] = (first - centre) / (table[FIRST, k] - centre - miss)
    miss = miss if abs(miss) > 10.0 * own.noise else 0.0
    table[ODD, k] = centre + miss
    return miss


@jitable
def use_halves(table: Array, k: int) -> None:
    """Judge an axis by its values at half the way, which also take the cubic out of its slope."""
    odd, even = line.parabola(table[FIRST_SLOPE, k], table[SECOND_SLOPE, k], table[NODE, k])
    ratio = table[EVEN, k] / even
    table[DEGREE, k] = math.log(ratio) / math.log(2.0) if ratio > 0.0 else math.inf
    table[ODD, k] = (8.0 * odd - table[ODD, k]) / 3.0
