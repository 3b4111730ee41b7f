"""`curve_fit`: SciPy's conventions in and out, around a minimization of squared residuals."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from conictr._jit import Array
from conictr.fitting.covariance import errors, factorization, scaled, unscaled
from conictr.fitting.data import Residuals, checked_data
from conictr.fitting.keywords import solver_options
from conictr.fitting.losses import Softened
from conictr.fitting.parameters import in_own_words, listed, opened, start_and_box
from conictr.fitting.plateau import never_mattered
from conictr.fitting.run import least_sum
from conictr.objective.gateway import SCHEMES
from conictr.reasons import Reason

METHODS = ("lm", "trf", "dogbox")

# Callers match on these two, which are SciPy's.
NOT_FOUND = "Optimal parameters not found: "
NO_COVARIANCE = "Covariance of the parameters could not be estimated"
PLATEAU = (
    "The model is flat at `p0` in {}, as for a peak far from the data, and the fit has not "
    "determined them. Start where they matter."
)


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-math.inf, math.inf),
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit a model to data by least squares. It is called as `scipy.optimize.curve_fit` is.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *p)``. It may return NaN where p is outside its domain.
    xdata : array_like or object
        A list, a tuple or an array becomes float64. Anything else reaches `f` as it is.
    ydata : array_like, shape (m,)
        The measurements. They may have more dimensions, if `f` returns that shape.
    p0 : array_like, shape (n,), optional
        The start. By default `f`'s signature gives n, and each parameter starts at 1, at the middle
        of its two bounds, or 1 inside a single one.
    sigma : float or array_like, optional
        The standard deviation of every measurement or of each, or their m × m covariance.
    absolute_sigma : bool, optional
        Whether `sigma` is exact. By default only its proportions count, and `pcov` is scaled by
        χ²/(m − n).
    check_finite : bool, optional
        Whether to refuse NaN and inf in the data. By default it does, unless there is a
        `nan_policy`.
    bounds : Bounds or (lower, upper), optional
        Each side is a number, or n of them. `f` is called only strictly inside. But equal bounds
        fix a parameter, which then has no variance and does not count in n.
    method : {'lm', 'trf', 'dogbox'}, optional
        The solver is the same for all. This chooses which of SciPy's conventions hold.
    jac : callable or {'2-point', '3-point', 'cs'}, optional
        The m × n Jacobian of the model, ``jac(xdata, *p)``. By default it is found by differences.
    full_output : bool, optional
        Whether to return `infodict`, `mesg` and `ier` too.
    nan_policy : {'raise', 'omit'}, optional
        What to do with the points at which the data are NaN.

    Other Parameters
    ----------------
    loss : {'linear', 'soft_l1', 'huber', 'cauchy', 'arctan'} or callable
        A loss that gives outliers less weight. A callable takes the squared residuals, and returns
        three rows: its values, and their first and second derivatives.
    f_scale : float
        The residual at which the loss departs from the square. The default is 1.
    maxfev, max_nfev : int
        A limit on calls of `f`. As in SciPy, only 'lm' counts those for differences.
    ftol, xtol, gtol : float
        Any of them below 1e-9 makes the fit go on until rounding stops it. Otherwise `xtol` is that
        of `minimize`, and `gtol` has no effect. A fit also ends after 50 iterations that lower the
        sum by less than the share `ftol` on average. Its default is 1e-8.
    epsfcn, diff_step : float
        The relative error of `f`, or the relative step for differences. By default steps adapt.
    col_deriv : bool
        Whether `jac` returns the transpose.
    verbose, workers, callback
        As `disp`, `workers` and `callback` in `minimize`.
    factor, diag, x_scale, tr_solver, tr_options, jac_sparsity
        Accepted, and without effect: they steer SciPy's own steps.

    Returns
    -------
    popt : ndarray, shape (n,)
        The best parameters.
    pcov : ndarray, shape (n, n)
        Their covariance. If the data do not determine a parameter, an ``OptimizeWarning`` names
        it. Its row and column are then inf, and with 'lm' so is all the rest.
    infodict : dict
        ``nfev``, every call of `f`; ``fvec``, the weighted residuals; and with 'lm' the pivoted QR
        factorization of their Jacobian, as ``fjac``, ``ipvt`` and ``qtf``.
    mesg : str
        Why the fit ended.
    ier : int
        1, which is one of SciPy's codes for success.

    Raises
    ------
    RuntimeError
        If no minimizer is found. The message says why.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.arange(6.0)
    >>> counts = [812, 489, 301, 178, 110, 66]
    >>> popt, pcov = curve_fit(lambda t, a, tau: a * np.exp(-t / tau), t, counts, p0=[500, 1])
    >>> popt.round(2), np.sqrt(np.diag(pcov)).round(2)
    (array([811.42,   1.99]), array([2.27, 0.01]))
    """
    if not callable(f):
        raise TypeError(f"`f` must be callable, not {type(f).__name__}.")
    if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in SCHEMES)):
        raise ValueError(f"`jac` must be callable, None or in {SCHEMES}, not {jac!r:.60}.")
    start, box = start_and_box(f, p0, bounds)
    data = checked_data(xdata, ydata, sigma, check_finite, nan_policy)
    loss, scale = kwargs.pop("loss", "linear"), kwargs.pop("f_scale", 1.0)
    bounded = bool(np.isfinite(box).any())
    lm = _is_lm(method, bounded, loss != "linear")
    transposed, inner = kwargs.pop("col_deriv", False), opened(box) if bounded else None
    plain = Residuals(f, jac if callable(jac) else None, transposed, data, inner)
    residuals = plain if loss == "linear" else Softened(plain, loss, scale)
    options = solver_options(kwargs, start.size, not callable(jac), lm)
    if lm and 1 < data.y.size < start.size:  # a single y may be broadcast
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data "
            f"points={data.y.size}."
        )

    options |= {
        "jac": residuals.jac if callable(jac) else jac,
        "bounds": box.T if bounded else None,
    }
    besides = _Counted(plain)
    fit = least_sum(residuals, start, besides, **options)
    if fit.reason in (Reason.NO_PROGRESS, Reason.UNBOUNDED):  # the cause may lie at the start
        idle = never_mattered(besides, start, fit.x, np.full(start.size, math.inf), box)
        fit.message += f" {PLATEAU.format(listed(idle))}" if idle else ""
    if not fit.success:
        raise RuntimeError(NOT_FOUND + in_own_words(fit.message, f))

    r, rows, total = fit.terms, fit.terms_jac, fit.fun
    if isinstance(residuals, Softened):
        r = besides(fit.x)
        rows, total = residuals.curved(r, rows), residuals.total(r)
    free = box[0] < box[1]
    inverse = unscaled(fit, rows, free, not callable(jac))
    freedom = r.size - np.count_nonzero(free)
    variance = total / freedom if freedom > 0 else 0.0
    if idle := never_mattered(besides, start, fit.x, errors(inverse, variance), box):
        raise RuntimeError(NOT_FOUND + in_own_words(PLATEAU.format(listed(idle)), f))

    pcov, doubt = scaled(inverse, 1.0 if absolute_sigma else variance if freedom > 0 else None)
    if doubt:
        warnings.warn(f"{NO_COVARIANCE}. {in_own_words(doubt, f)}", OptimizeWarning, stacklevel=2)
        if lm:
            pcov.fill(math.inf)
    if not full_output:
        return plain.inside(fit.x), pcov
    info = {"nfev": fit.nfev + besides.calls, "fvec": r, **(factorization(r, rows) if lm else {})}
    return plain.inside(fit.x), pcov, info, in_own_words(fit.message, f), 1


class _Counted:
    """The residuals, for the calls that the run does not count."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals, self.calls = residuals, 0

    def __call__(self, p: Array) -> Array:
        self.calls += 1
        return self._residuals(p)


def _is_lm(method: str | None, bounded: bool, robust: bool) -> bool:
    """Say whether SciPy would have called `leastsq`, whose conventions then hold."""
    if method is None:
        return not (bounded or robust)
    if method not in METHODS:
        raise ValueError(f"`method` must be None or one of {METHODS}, not {method!r:.60}.")
    if method == "lm" and bounded:
        raise ValueError("Method 'lm' only works for unconstrained problems. Leave `method` out.")
    return method == "lm"
