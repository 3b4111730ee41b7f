"""Matplotlib pictures of a run that was made with ``history=True``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from conictr._extras import import_extra
from conictr._jit import Array
from conictr.objective.checks import scalar

__all__ = ["convergence", "path"]

GRID = 80  # contour samples along each axis
LEVELS = 14
MARGIN = 0.25  # around the path, as a share of its extent
ROUND = 3.0  # in a window less oblong than this, a ball is drawn as a circle
REGION_COLOR, PATH_COLOR = "tab:blue", "tab:red"


def convergence(result: OptimizeResult, *, against: str = "nfev", ax: Any = None) -> Any:
    """Plot the excess of f over its last value, the gradient norm and the radius, on a log scale.

    Parameters
    ----------
    result : OptimizeResult
        From a run with ``history=True``.
    against : {'nfev', 'nit'}
        Whether the horizontal axis counts evaluations or iterations.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
    """
    labels = {"nfev": "evaluations", "nit": "iterations"}
    if against not in labels:
        raise ValueError(f"`against` must be one of {tuple(labels)}, not {against!r:.60}.")
    history, ax = _history(result), _axes(ax)
    with np.errstate(invalid="ignore"):
        excess = history["fun"] - history["fun"][-1]
    curves = {
        "f − final f": excess,
        "gradient norm": history["gradient_norm"],
        "trust radius": history["radius"],
    }
    ax.set_yscale("log")
    for label, values in curves.items():
        ax.plot(history[against], np.where(values > 0.0, values, np.nan), ".-", label=label)
    ax.set_xlabel(labels[against])
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def path(
    result: OptimizeResult, fun: Callable[..., Any] | None = None, args: Any = (), *, ax: Any = None
) -> Any:
    """Plot the iterates of a run in two variables, each with its trust region.

    Parameters
    ----------
    result : OptimizeResult
        From a run with ``history=True``.
    fun : callable, optional
        The objective, to draw its contours from 6,400 evaluations. It may return the value or
        ``(value, gradient)``.
    args : tuple, optional
        Extra arguments for `fun`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
    """
    history = _history(result)
    if "x_0" not in history:
        raise ValueError(f"`result` must have two variables to show a path, not {result.x.size}.")
    ax, patches = _axes(ax), import_extra("matplotlib.patches", "plot", "conictr.plot")
    points = np.column_stack([history["x_0"], history["x_1"]])
    radii = np.column_stack([history["radius_0"], history["radius_1"]])
    extent = np.ptp(points, axis=0)
    margin = np.where(extent > 0.0, MARGIN * extent, np.where(radii[0] > 0.0, radii[0], 1.0))
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    if max(high - low) < ROUND * min(high - low):
        ax.set_aspect("equal")
    if fun is not None:
        _contours(ax, fun, args if isinstance(args, tuple) else (args,), low, high)
    for i, (centre, radius) in enumerate(zip(points[:-1], radii[:-1], strict=True)):
        style = {"fill": False, "color": REGION_COLOR, "alpha": 0.35, "linewidth": 0.8}
        label = "trust regions" if i == 0 else None
        ax.add_patch(patches.Ellipse(centre, *(2.0 * radius), label=label, **style))
    ax.plot(*points.T, ".-", color=PATH_COLOR, label="iterates")
    ax.plot(*points[0], "o", color="black", markerfacecolor="white", label="start")
    ax.plot(*points[-1], "*", color="black", markersize=11, label="end")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x[0]", ylabel="x[1]")
    ax.legend(fontsize="small")
    return ax


def _history(result: OptimizeResult) -> dict[str, Array]:
    if "history" not in result:
        raise ValueError("`result` has no history: run with `history=True`.")
    if len(result["history"]["nit"]) == 0:
        raise ValueError("`result` has an empty history: the run has no gradient at x0 yet.")
    return result["history"]


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "conictr.plot")
    return pyplot.subplots(layout="constrained")[1]


def _contours(
    ax: Any, fun: Callable[..., Any], args: tuple[Any, ...], low: Array, high: Array
) -> None:
    def value(x: float, y: float) -> float:
        returned = fun(np.array([x, y]), *args)
        return scalar(returned[0] if isinstance(returned, tuple) else returned)

    xs, ys = np.linspace(low, high, GRID).T
    with np.errstate(all="ignore"):  # the window may reach outside the domain
        values = np.ma.masked_invalid([[value(x, y) for x in xs] for y in ys])
    if values.count():
        # Quantiles spread the lines over the window, whatever the range of f.
        levels = np.unique(np.quantile(values.compressed(), np.linspace(0.04, 0.96, LEVELS)))
        ax.contour(xs, ys, values, levels, colors="0.8", linewidths=0.7, linestyles="-", zorder=0)
