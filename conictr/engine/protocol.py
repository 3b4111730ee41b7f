"""What the loop asks of a model. This is internal: users plug in through `ModelUpdate`."""

from typing import Any, Protocol

from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr.engine.state import Run


class Model(Protocol):
    """The conic model of one run, in scaled terms:

        m(s) = f + g's/(1 − a's) + ½ s'Bs/(1 − a's)²

    g and the horizon a are rows of the run's vectors. B lives in the model's own arrays.
    """

    def reset(self, run: Run) -> None:
        """Forget the curvature: the run begins, or its scale has changed."""
        ...

    def adopt_axes(self, run: Run, axes: Array, duals: Array) -> None:
        """Go on from a measured Hessian, just after `reset`.

        The rows are scaled and have axes[i]·duals[j] = δᵢⱼ. The Hessian is Σ duals[i]·duals[i]'
        and its inverse Σ axes[i]·axes[i]'. The model keeps B definite where they leave it open.
        """
        ...

    def prepare(self, run: Run) -> bool:
        """Do the costly work for a new centre, and return False if none was due.

        This and `step` may call the user's second derivatives. If those raise, the call must be
        repeatable with the same outcome.
        """
        ...

    def step(self, run: Run, beta: float, keep: float) -> float:
        """Write the step for the horizon `keep`·a, and return the fall that it predicts.

        The step stays in the box, and the variables that it leaves on a bound are marked STOPPED.
        """
        ...

    def update(self, run: Run) -> None:
        """Learn from a judged trial point with a gradient, before the centre moves."""
        ...

    def inverse(self, run: Run) -> Array | LinearOperator:
        """Return a positive definite estimate of the inverse Hessian, in the user's units."""
        ...

    def memory(self) -> dict[str, NDArray[Any]]:
        """Return the arrays that hold all the model knows. Writing to them restores a run."""
        ...
