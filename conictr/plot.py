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
REGION_COLOR, PATH_COLOR, BOX_COLOR = "tab:blue", "tab:red", "0.3"
# Matplotlib puts margins and ticks beyond the data, up to as many decades again, and they overflow.
HUGE = 1e100  # past this, the axis is laid out here
CEILING = 1e300  # and what lies past this runs off the picture
TICKS = 7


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
    with np.errstate(invalid="ignore", over="ignore"):
        excess = history["fun"] - history["fun"][-1]
    curves = {
        "f − final f": excess,
        "gradient norm": history["gradient_norm"],
        "trust radius": history["radius"],
    }
    ax.set_yscale("log")
    _fit_huge(ax, np.concatenate(list(curves.values())))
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
    """Plot the iterates of a run in two variables, each with its trust region, and any bounds.

    Parameters
    ----------
    result : OptimizeResult
        From a run with ``history=True``.
    fun : callable, optional
        The objective, to draw its contours from 6,400 evaluations. It may return the value or
        ``(value, gradient)``. It is not called outside the bounds.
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
    lower, upper = _box(history, "lower", -np.inf), _box(history, "upper", np.inf)
    inside = np.maximum(low, lower), np.minimum(high, upper)
    if fun is not None and (inside[0] < inside[1]).all():  # a fixed variable leaves no area
        _contours(ax, fun, args if isinstance(args, tuple) else (args,), *inside)
    for i, (centre, radius) in enumerate(zip(points[:-1], radii[:-1], strict=True)):
        style = {"fill": False, "color": REGION_COLOR, "alpha": 0.35, "linewidth": 0.8}
        label = "trust regions" if i == 0 else None
        ax.add_patch(patches.Ellipse(centre, *(2.0 * radius), label=label, **style))
    ax.plot(*points.T, ".-", color=PATH_COLOR, label="iterates")
    ax.plot(*points[0], "o", color="black", markerfacecolor="white", label="start")
    ax.plot(*points[-1], "*", color="black", markersize=11, label="end")
    if np.isfinite([lower, upper]).any():
        _draw_box(ax, lower, upper, low, high)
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


def _fit_huge(ax: Any, values: Array) -> None:
    shown = values[np.isfinite(values) & (values > 0.0)]
    if shown.size and shown.max() > HUGE:
        low, high = np.log10(np.clip([shown.min(), shown.max()], 1.0 / CEILING, CEILING))
        decades = np.unique(np.linspace(low - 2.0, high + 2.0, TICKS).round())
        ax.set_ylim(10.0 ** decades[[0, -1]])
        ax.set_yticks(10.0**decades)
        ax.set_yticks([], minor=True)


def _box(history: dict[str, Array], side: str, default: float) -> Array:
    return np.array([history.get(f"{side}_{i}", [default])[-1] for i in range(2)])


def _draw_box(ax: Any, lower: Array, upper: Array, low: Array, high: Array) -> None:
    """Draw the outline. A side that is missing or far away falls just outside the window."""
    (left, bottom), (right, top) = np.clip([lower, upper], low - (high - low), high + (high - low))
    corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    ax.plot(*corners, "--", color=BOX_COLOR, linewidth=1.0, label="bounds", zorder=1)


def _contours(
    ax: Any, fun: Callable[..., Any], args: tuple[Any, ...], low: Array, high: Array
) -> None:
    def value(x: float, y: float) -> float:
        returned = fun(np.array([x, y]), *args)
        pair = isinstance(returned, tuple | list) or getattr(returned, "shape", ()) == (2,)
        return scalar(returned[0] if pair else returned)

    xs, ys = np.linspace(low, high, GRID).clip(low, high).T
    with np.errstate(all="ignore"):  # the window may reach outside the domain
        grid = np.array([[value(x, y) for x in xs] for y in ys])
    # Clipped, so that differences of the values are finite.
    values = np.ma.masked_where(~np.isfinite(grid), grid.clip(-CEILING, CEILING))
    if values.count():
        # Quantiles spread the lines over the window, whatever the range of f.
        levels = np.unique(np.quantile(values.compressed(), np.linspace(0.04, 0.96, LEVELS)))
        ax.contour(xs, ys, values, levels, colors="0.8", linewidths=0.7, linestyles="-", zorder=0)
