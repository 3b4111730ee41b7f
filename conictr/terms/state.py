"""What a run with terms holds besides the engine's arrays.

The *Jacobian* J is the matrix of the terms' derivatives, which for a likelihood are the scores. It
is stored by columns, in the units of the engine's X. It is *fresh* if it was taken at the centre,
and *stale* if it has been updated since. The *anchor* is the point that it was compared with last.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conictr._blas import dot, fill
from conictr._jit import Array, jitable, kernel, summed
from conictr.engine.state import EPS, Record, State, record_type
from conictr.models.subspace import step_workspace

BLOCK = 512  # terms that are factored at once, so that they stay in the cache
MOST_PAIRS = 4
DIRECTIONS = 3  # of a step's subspace: the damped step, the gradient and the horizon

# What a point with a new value is to get.
NO_JACOBIAN, UPDATED, FRESH = range(3)

RECORD = record_type(
    ("squares", "?"),  # and not a likelihood
    ("conic", "?"),
    ("seeded", "?"),  # the run has not been handed over to the ordinary model
    ("gives_up", "?"),  # it is to be
    ("order", "i8"),  # of the differences, as the engine counts that; 0 if J is given
    ("precision", "f8"),  # relative, of the type that the terms come in
    ("noise", "f8"),  # of f, as the last differences took it
    # The Jacobian.
    ("slot", "i8"),  # of the last fresh one. The other holds a newer one, or else the one before.
    ("age", "i8"),  # updates since then
    ("kept", "?"),  # the user gave the centre's unasked, and it is in `slot`
    ("anchored", "?"),  # the other slot holds the anchor's
    ("points", "i8"),  # that have had a fresh one
    ("error", "f8"),  # relative, of the worst column
    ("new_error", "f8"),  # of the one under way
    ("level", "f8"),  # the norm of the numbers whose rounding the terms have
    ("coarse", "?"),  # the centre's is to be taken again
    ("count", "i8"),  # of the points of this round of differences, or 0
    ("answered", "i8"),
    ("round", "i8"),
    ("deduced", "i8"),  # the column that the way from the anchor gives, or −1
    # The search for heights at the start.
    ("probing", "?"),
    ("probed", "i8"),  # variables so far
    ("heights_first", "?"),  # some were found, and no step has been accepted since
    # The last step.
    ("plan", "i8"),
    ("miss", "f8"),  # the share by which J has missed the change in the terms
    ("short", "?"),  # so that only a wrong or noisy J would miss by much
    ("closing", "?"),  # it is expected to end the run
    ("closed", "?"),  # and has gone as predicted
    ("radius", "f8"),  # in the trust region's own shape
    ("stretch", "f8"),  # its length in that shape, over the engine's; 0 once `radius` is read
    # The model at the centre.
    ("factored", "?"),
    ("singular", "?"),  # J has shown nothing of some direction but its own error
    ("slow", "i8"),  # centres that a small fall has led to
    ("pairs", "i8"),
    ("spread", "f8"),  # the unit of a likelihood's terms
    ("extent", "f8"),  # the norm of the residuals, or of that unit for each term
    ("inflation", "f8"),  # the most by which the other columns magnify one column's error
    # What is kept for the result, while the engine works on the sum.
    ("f_found", "f8"),  # the least value of the check under way
    ("f_spare", "f8"),  # the value at the point of the other slot's Jacobian
    ("lost", "?"),  # the centre's Jacobian is not known
)

# The rows of `Fit.terms`. NEW is what the user has just returned, and scratch between calls.
# During a check, TRIAL_TERMS are those of its least value. After a hand-over, ANCHOR_TERMS
# are those of its least point of a difference.
NEW, TRIAL_TERMS, CENTRE_TERMS, BEST_TERMS, ANCHOR_TERMS, TERM_ROWS = range(6)

# The rows of `Fit.columns`, which have an entry for each variable.
BASE = 0  # the point whose Jacobian is being taken
LENGTH, SECOND = 1, 2  # the offsets of a column's nodes
OPEN = 3  # the variables of this round, in its first entries
FLOOR = 4  # the least step that has changed the terms, if a shorter one has not
NORM, NEW_NORM, LARGEST_NORM = 5, 6, 7  # of the columns: fresh, under way, and over the run
ANCHOR_X, WAY = 8, 9  # the scaled way to it from the anchor before
PEAK = 10  # the gradient's largest entries of late
IS_HEIGHT = 11  # 1 or 0
CHANGE = 12  # of the terms at the last try, in norm, if a shorter one has followed
STRETCH = 13  # two rows: dx/du as each slot has it, which is 1 but for a variable with a pole
PAIR_STEPS, PAIR_CHANGES = 15, 15 + MOST_PAIRS  # the oldest first
COLUMN_ROWS = 15 + 2 * MOST_PAIRS

# The upper triangular matrices of `Fit.factors`, all scaled.
SEED = 0  # of 2J'J, or of the scores' outer product
CURVATURE = 1  # of B
SHAPE = 2  # a step's length is that of its product with this
FACE, FACE_SHAPE = 3, 4  # those two, on the free variables
DAMPED = 5  # of B + λ·SHAPE'SHAPE there, for the last step
FACTORS = 6
SCRATCH_ROWS = 3 * DIRECTIONS + 3


class Fit(NamedTuple):
    """The arrays of one run. The first five are its state, and the rest are scratch."""

    record: State
    terms: Array
    jacobians: Array  # two slots
    columns: Array
    factors: Array
    block: Array
    rows: Array
    work: Array
    order: NDArray[np.int64]  # the identity, for the updates of a factor


def new_fit(m: int, n: int) -> Fit:
    """Return the arrays for m terms in n variables."""
    record = np.zeros(1, RECORD)
    record["precision"], record["f_found"] = EPS, math.inf
    columns = np.zeros((COLUMN_ROWS, n))
    columns[STRETCH : STRETCH + 2] = 1.0
    return Fit(
        record=record,
        terms=np.zeros((TERM_ROWS, m)),
        jacobians=np.zeros((2, n, m)),
        columns=columns,
        factors=np.zeros((FACTORS, n, n)),
        block=np.zeros((n, min(m, BLOCK))),
        rows=np.zeros((SCRATCH_ROWS, n)),
        work=step_workspace(DIRECTIONS),
        order=np.arange(n, dtype=np.int64),
    )


@jitable
def renew(fit: Fit, record: State) -> None:
    """Make used arrays as good as new, given a copy of the record that they had then."""
    fit.record[0] = record[0]
    for k in range(COLUMN_ROWS):
        fill(1.0 if STRETCH <= k < STRETCH + 2 else 0.0, fit.columns[k])


@summed
def add_up(x: Array) -> Array:
    """Return the sum of a vector."""
    return x


@jitable
def norm(x: Array) -> float:
    """Return ‖x‖."""
    return math.sqrt(dot(x, x))


@kernel
def value_of(squares: bool, terms: Array) -> float:
    """Return f."""
    return dot(terms, terms) if squares else add_up(terms)


@kernel
def slope(squares: bool, terms: Array, column: Array) -> float:
    """Return the entry of f's gradient that goes with a column of J."""
    return 2.0 * dot(terms, column) if squares else add_up(column)


@jitable
def centre_slot(own: Record) -> int:
    """Return the slot of the Jacobian that the model is made from."""
    return 1 - own["slot"] if own["age"] > 0 else own["slot"]
