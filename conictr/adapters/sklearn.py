"""A way into scikit-learn's Gaussian processes."""

import warnings
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from conictr._jit import Array
from conictr.interface import minimize


def gaussian_process(
    obj_func: Callable[..., Any], initial_theta: ArrayLike, bounds: Any, **options: Any
) -> tuple[Array, float]:
    """The ``optimizer`` to give `GaussianProcessRegressor` or `GaussianProcessClassifier`.

    Parameters
    ----------
    obj_func, initial_theta, bounds
        As scikit-learn passes them: a function that returns the negative log-likelihood and its
        gradient, and the start and the box of the logarithms of the hyperparameters.
    **options
        Options of `conictr.minimize`. Bind them with `functools.partial`.

    Returns
    -------
    theta, value
        The best point and its value. If that is no minimizer, there is a ``ConvergenceWarning``.
    """
    result = minimize(obj_func, initial_theta, jac=True, bounds=bounds, **options)
    if not result.success:
        from sklearn.exceptions import ConvergenceWarning

        warnings.warn(f"conictr failed to converge. {result.message}", ConvergenceWarning, 2)
    return result.x, result.fun
