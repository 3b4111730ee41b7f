"""The horizon of a Newton model, which stretches a step that repeats the last.

Down an exponential, or into a minimizer that is flatter than a parabola, Newton's method takes
nearly the same step again and again. With `old` and `new` for two Newton steps in units of the move
d between them, their trend reaches zero after τ = 1/(old − new) new steps. That is Schröder's
iteration. The horizon makes the model least at the Newton step with its part along d so stretched.
"""

import math

import numpy as np

from conictr._jit import Array
from conictr.engine.state import BOUNDARY, Record
from conictr.models.newton import NewtonSteps

ALIGNED = 0.99  # the squared cosine, as H measures it, at which a step repeats the last
SLOW = 0.4  # a Newton step shorter than this share of the last is converging well enough
GROWTH, LONGEST = 4.0, 8.0  # τ is at most the first times the last τ, and at most the second


def newton_share(last: Record, curvature: float) -> float:
    """Return `old` for an accepted step with this s'Hs, or 0 unless f fell as the trend needs.

    It must have fallen by more than the quadratic could along that line, and be falling still.
    """
    slope = float(last["slope"])
    if not (curvature > 0.0 and slope < 0.0 and last["trial_slope"] < 0.0):
        return 0.0
    share = -slope / curvature
    return share if last["fall"] >= -0.5 * slope * share else 0.0


def horizon(steps: NewtonSteps, d: Array, old: float, radius: float) -> Array:
    """Return the horizon for a positive definite H. It is zero unless the step repeats d."""
    H, g, newton = steps.hessian, steps.gradient, steps.newton
    assert newton is not None
    slope, fall = -float(g @ d), -float(g @ newton)
    new = float(slope / (d @ H @ d))
    if not (new > SLOW * old and new * slope >= ALIGNED * fall):
        return np.zeros(g.size)
    tau = 1.0 / max(old - new, old / GROWTH, 1.0 / LONGEST)
    # The step, newton + (τ − 1)·new·d, must stay within the radius.
    square, overlap, spare = d @ d, d @ newton, (BOUNDARY * radius) ** 2 - newton @ newton
    further = min(
        (tau - 1.0) * new, float((np.sqrt(overlap**2 + square * spare) - overlap) / square)
    )
    if not (spare > 0.0 and 0.0 < further < math.inf):
        return np.zeros(g.size)
    return _least_at(H, g, fall, newton + further * d)


def _least_at(H: Array, g: Array, fall: float, s: Array) -> Array:
    """Return the a for which B = H − ga' − ag' is positive definite and the model is least at s.

    `fall` is g'H⁻¹g. Woodbury's formula for B⁻¹g gives the step for any a, and this inverts it.
    """
    image, slope = H @ s, -(g @ s)
    rest = fall / slope * (1.0 + 2.0 * (s @ image) / slope) / 3.0  # 1 − a'H⁻¹g
    return -rest / fall * g - image / slope
