"""The protocols that a user's own model update, step solver, radius rule or safeguard follows.

A component is a configuration without state, so one object serves many runs and threads. Lengths
are in the scaled variables ``x / x_scale``.
"""

from typing import Protocol, runtime_checkable

from conictr._jit import Array


@runtime_checkable
class ModelUpdate(Protocol):
    """A quasi-Newton formula, passed as ``model=``."""

    def update(self, curvature: Array, step: Array, change: Array, /) -> Array:
        """Return the next symmetric matrix B, which should have ``B @ step == change``.

        `curvature` is a copy of the present B, free to be overwritten. `change` is the change in
        the gradient, corrected for the horizon. B may be indefinite.
        """
        ...


@runtime_checkable
class StepSolver(Protocol):
    """A solver of the conic trust-region subproblem, passed as ``step=``."""

    def solve(self, A: Array, c: Array, a: Array, beta: float, /) -> Array:
        """Return an x that minimizes ``c'x/(1 − a'x) + x'Ax/(1 − a'x)²``, or comes near.

        The constraints are ``‖x‖ ≤ 1`` and ``1 − a'x ≥ beta``, with `beta` in (0, 1). `A` is
        symmetric and may be indefinite. The arrays are copies, free to be overwritten.
        """
        ...


@runtime_checkable
class RadiusRule(Protocol):
    """A rule for the trust radius, passed as ``radius_rule=``."""

    def update(self, radius: float, ratio: float, length: float, fraction: float, /) -> float:
        """Return the next radius, after a step of this `length` with a finite value.

        `ratio` is the actual over the predicted fall; the step is accepted if that is positive.
        `fraction`, in [0, 1], is where along the step interpolation puts the least value.
        """
        ...


@runtime_checkable
class Safeguard(Protocol):
    """A rule that keeps steps away from the model's pole, passed as ``safeguard=``."""

    def choose(self, reach: float, ratio: float, beta: float, /) -> tuple[float, float]:
        """Return the next β, in (0, 1), and the largest reach allowed.

        `reach` is ‖a‖Δ: at 1, the pole touches the trust region. The horizon a is shortened to
        the reach allowed, and the step keeps ``1 − a's ≥ β``. `ratio` and `beta` are the last
        step's, or 1 and 0.1 before the first.
        """
        ...
