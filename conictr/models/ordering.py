"""The order of the variables in a dense factor R: the free ones first.

Column j of R belongs to variable ``order[j]``. The leading block of R then factors the free block
of B, and a variable that joins or leaves the face costs O(n²) in rotations.
"""

import math

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array, jitable
from conictr.engine.box import FREE, Held

Order = NDArray[np.int64]


@jitable
def gather(order: Order, x: Array, out: Array) -> None:
    """Write a vector in the order of R's columns."""
    for j in range(order.size):
        out[j] = x[order[j]]


@jitable
def scatter(order: Order, x: Array, out: Array) -> None:
    """Write a vector that is in the order of R's columns in that of the variables."""
    for j in range(order.size):
        out[order[j]] = x[j]


@jitable
def first_order(held: Held, order: Order) -> None:
    """Write the order for a factor that is yet to be built."""
    front, back = 0, order.size - 1
    for i in range(order.size):
        if held.size == 0 or held[i] == FREE:
            order[front] = i
            front += 1
        else:
            order[back] = i
            back -= 1


@jitable
def _swap(R: Array, order: Order, j: int) -> None:
    """Exchange columns j and j + 1, and rotate two rows so that R is triangular again."""
    order[j], order[j + 1] = order[j + 1], order[j]
    for k in range(j + 1):
        R[k, j], R[k, j + 1] = R[k, j + 1], R[k, j]
    upper, lower = R[j, j + 1 :], R[j + 1, j + 1 :]
    norm = math.hypot(R[j, j], lower[0])
    cos, sin = (R[j, j] / norm, lower[0] / norm) if norm > 0.0 else (1.0, 0.0)
    R[j, j], lower[0] = norm, 0.0
    for i in range(upper.size):
        upper[i], lower[i] = cos * upper[i] + sin * lower[i], sin * upper[i] - cos * lower[i]


@jitable
def arrange(held: Held, R: Array, order: Order) -> int:
    """Bring the free variables to the front, and return how many they are."""
    if held.size == 0:
        return order.size
    free = 0
    for position in range(order.size):
        if held[order[position]] == FREE:
            for j in range(position - 1, free - 1, -1):
                _swap(R, order, j)
            free += 1
    return free
