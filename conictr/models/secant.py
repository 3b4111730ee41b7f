"""Make B = R'R meet a secant equation B d = y, and stay positive definite.

SR1 adds rr'/(r'd), with r = y − Bd. It keeps what earlier pairs taught, so it is used whenever
its result is definite. BFGS adds yy'/(y'd) and subtracts Bdd'B/(d'Bd), and is always definite.
"""

import math

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, step_kernel
from conictr.models import cholesky
from conictr.models.ordering import Order, gather

# The least factor by which SR1 may lower det B. Any real margin costs evaluations.
DEFINITE = 1e-12
SKEW = 1e-8  # SR1 is unsafe where r is this near to orthogonal to d, in the metric of B
MET = 1e-28  # a squared relative residual that is only rounding
DAMPED = 0.2  # where y shows no positive curvature, that of B along d falls to this share (Powell)


@step_kernel
def absorb(R: Array, order: Order, step: Array, change: Array, rank_one: bool, rows: Array) -> None:
    """Update R by SR1 if `rank_one` allows and that is safe, else by BFGS. Six rows are used."""
    z, p, image, work, d, y = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    gather(order, step, d)
    gather(order, change, y)
    cholesky.multiply(R, d, z)
    modelled, seen = dot(z, z), dot(d, y)
    if not (0.0 < modelled < math.inf and abs(seen) < math.inf):
        return
    if rank_one and seen > 0.0:
        assign(1.0, y, p)
        cholesky.solve_transposed(R, p)
        axpy(-1.0, z, p)  # p = R⁻ᵀr
        miss, size = dot(p, z), dot(p, p)
        if size <= MET * modelled:
            return
        determinant = 1.0 + size / miss
        if abs(miss) > SKEW * math.sqrt(size) * math.sqrt(modelled) and determinant > DEFINITE:
            assign(1.0 / math.sqrt(abs(miss)), p, p)
            cholesky.modify(R, p, determinant, image, work)
            return
    share = 1.0
    fill(0.0, image)
    if not seen > DEFINITE * modelled:
        share = (1.0 - DAMPED) * modelled / (modelled - seen)
        seen = DAMPED * modelled
        assign((1.0 - share) / math.sqrt(seen), z, p)
        cholesky.multiply_transposed(R, p, image)
    axpy(share / math.sqrt(seen), y, image)
    assign(1.0 / math.sqrt(modelled), z, z)
    cholesky.modify(R, z, 0.0, p, work)
    cholesky.add(R, image)
