"""One instance of order a million with ten nonzeros a row: time beside eigsh, and memory."""

from functools import partial

import numpy as np

from conictr.subproblem import solve_ctrs

from .. import memory, output, timing
from . import generator
from .tables import leftmost


def run(n, seconds):
    solve_ctrs(*generator.instance(100, 0.1, 1.0, seed=0))  # compile
    A, c, a = generator.instance(n, 10 / n, 0.01, seed=0)
    results = []
    held = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    peak = held + memory.peak_bytes(lambda: results.append(solve_ctrs(A, c, a)))
    calls = {"auto": partial(solve_ctrs, A, c, a), "eigsh": partial(leftmost, A)}
    best = timing.race({name: partial(timing.elapsed, f) for name, f in calls.items()}, seconds)

    result = results[0]
    residual = _residual(A, c.toarray().ravel(), a.toarray().ravel(), result)
    line = {
        "n": n,
        "success": str(result.success),
        "KKT residual": f"{residual:.0e}",
        "products": result.nit,
        "GB allocated, with A": peak / 1e9,
        "auto, s": best["auto"],
        "eigsh, s": best["eigsh"],
        "ratio": best["auto"] / best["eigsh"],
    }
    output.table("Ten nonzeros a row", list(line), [list(line.values())])


def _residual(A, c, a, result):
    """Return the norm of the Lagrangian's gradient, relative to the ball's term in it."""
    denominator = 1 - a @ result.x
    w = result.x / denominator
    slope = (c + 2 * (A @ w)) / denominator
    ball = 2 * result.ball_multiplier * result.x
    gradient = slope + (w @ slope + result.plane_multiplier) * a + ball
    return np.linalg.norm(gradient) / np.linalg.norm(ball)
