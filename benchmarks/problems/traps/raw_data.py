"""Fits to data as they come: not centred, not scaled, and sometimes rounded."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import Bounds, least_squares, rosen
from scipy.special import expit

from ..analytic import Analytic, softplus
from ..problem import Array
from .trap import TOLERANCE, Judge, Place, Trap, around, least_is

K = np.arange(50.0)
TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


def _smooth(
    value: Callable[[Array], float], x0: Array, answer: Array, judge: Judge | None = None
) -> Trap:
    judge = judge or least_is(value(answer), value)
    return Trap(value, Analytic(value), x0, around(x0, answer), judge)


def _polynomial(t: Array, y: Array, degree: int) -> Trap:
    """Least squares in the powers of t, from zeros. The answer is found in centred ones."""
    X, fit = np.vander(t, degree + 1, increasing=True), np.polynomial.Polynomial.fit(t, y, degree)

    def value(w: Array) -> float:
        return np.sum((X @ w - y) ** 2)

    judge = least_is(np.sum((fit(t) - y) ** 2), value)
    return _smooth(value, np.zeros(degree + 1), fit.convert().coef, judge)


def time_stamps(rng: Generator) -> Trap:
    t = rng.uniform(1e9, 2e9) + rng.choice([60, 3600, 86400]) * K
    return _polynomial(t, 20 + rng.uniform(0.03, 0.2) * K + rng.standard_normal(50), 1)


def years(rng: Generator) -> Trap:
    degree = rng.integers(2, 4)
    y = 5 + 10 * ((K - rng.uniform(15, 30)) / 25) ** degree + rng.standard_normal(50)
    return _polynomial(rng.integers(1900, 1980) + K, y, degree)


def capped_trend(rng: Generator) -> Trap:
    """A line in time stamps whose slope may be only half of what the data ask for."""
    t, y = 1.7e9 + 3600 * K, 20 + rng.uniform(0.1, 0.3) * K + rng.standard_normal(50)
    line, cap = _polynomial(t, y, 1), np.polyfit(3600 * K, y, 1)[0] / 2
    judge = least_is(50 * np.var(y - cap * 3600 * K), line.value)
    return replace(line, bounds=Bounds([-np.inf, 0], [np.inf, cap]), judge=judge, needs_bounds=True)


def raw_logistic(rng: Generator) -> Trap:
    """A logistic regression on a year, an income and a pressure in pascals."""
    Z = np.column_stack([np.ones(200), rng.standard_normal((200, 3))])
    y = rng.random(200) < expit(Z @ rng.normal(0, 0.6, 4))
    units = np.diag([1.0, 5, 2e4, 300])
    units[0, 1:] = 2010, 6e4, 101325
    w, X = np.zeros(4), Z @ units
    for _ in range(20):  # Newton's method, in standard units
        p = expit(Z @ w)
        w -= np.linalg.solve(Z.T @ (Z * (p * (1 - p))[:, None]), (p - y) @ Z)
    return _smooth(
        lambda x: np.sum(softplus(X @ x) - y * (X @ x)), np.zeros(4), np.linalg.solve(units, w)
    )


def _curve_fit(
    residuals: Callable[[Array], Array],
    start: Array,
    truth: Array,
    units: Array | float = 1.0,
    origin: Array | float = 0.0,
    weight: float = 1.0,
) -> Trap:
    """A sum of squares in x = origin + units·p. SciPy's `least_squares` judges it in p."""

    def value(x: Array) -> float:
        return weight * np.sum(residuals((x - origin) / units) ** 2)

    best = least_squares(residuals, truth, **TIGHT)
    box = around(start, best.x)
    bounds = Bounds(origin + units * box.lb, origin + units * box.ub)

    @np.errstate(over="ignore")  # the fit from a poor point may leap
    def judge(x: Array) -> Place:
        f = value(x) / weight / 2
        if f <= best.cost * (1 + TOLERANCE):
            return Place.ANSWER
        if not np.isfinite(f):
            return Place.NO_MINIMIZER
        p = (x - origin) / units
        if np.any((x == bounds.lb) | (x == bounds.ub)):  # the box may hold a minimizer there
            below = least_squares(residuals, p.clip(box.lb, box.ub), bounds=box, **TIGHT)
        else:
            below = least_squares(residuals, p, **TIGHT)
        # On a plateau nothing is gained either, but there some parameter has no effect.
        isolated = np.isfinite(below.jac).all() and np.linalg.matrix_rank(below.jac, 1e-4) == x.size
        settled = isolated and f <= below.cost * (1 + TOLERANCE)
        return Place.OTHER_MINIMIZER if settled else Place.NO_MINIMIZER

    return Trap(value, Analytic(value), origin + units * start, bounds, judge)


def _decay(rng: Generator) -> tuple[Callable[[Array], Array], Array, Array]:
    """The residuals of an exponential on a background, a start, and the truth."""
    t, truth = K / 10, rng.uniform([2, 0.7, 0.5], [5, 1.5, 2])
    y = truth[0] * np.exp(-truth[1] * t) + truth[2] + 0.05 * rng.standard_normal(50)
    start = truth * np.exp(rng.normal(0, 0.4, 3))
    return lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y, start, truth


def tiny_values(rng: Generator) -> Trap:
    return _curve_fit(*_decay(rng), weight=10 ** -rng.uniform(8, 30))


def huge_values(rng: Generator) -> Trap:
    return _curve_fit(*_decay(rng), weight=10 ** rng.uniform(8, 30))


def mixed_units(rng: Generator) -> Trap:
    return _curve_fit(*_decay(rng), units=10 ** rng.uniform(-12, 12, 3))


def _peak(rng: Generator, start: list[float], **scales: Array) -> Trap:
    u, truth = np.linspace(-0.3, 0.3, 61), rng.uniform([1, -0.03, 0.04], [3, 0.03, 0.06])

    def curve(p: Array) -> Array:
        return p[0] * np.exp(-(((u - p[1]) / p[2]) ** 2) / 2)

    y = curve(truth) + 0.02 * rng.standard_normal(61)
    return _curve_fit(lambda p: curve(p) - y, np.array(start), truth, **scales)


def julian_date(rng: Generator) -> Trap:
    return _peak(rng, [1.5, 0, 0.07], origin=np.array([0, rng.uniform(2.4e6, 2.5e6), 0]))


def spectral_line(rng: Generator) -> Trap:
    """A peak some hundreds of widths from zero, in metres, guessed too high and a width off."""
    start = [rng.uniform(3, 6), rng.normal(0, 0.05), 0.07]
    origin = np.array([0, rng.uniform(4e-7, 7e-7), 0])
    return _peak(rng, start, units=np.array([1, 2e-8, 2e-8]), origin=origin)


def map_position(rng: Generator) -> Trap:
    """A position from its distances to eight beacons, in metres on a national grid."""
    angles = np.arange(8) * np.pi / 4 + rng.uniform(0, 0.5, 8)
    beacons = rng.uniform(30, 60, (8, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    truth = rng.uniform(-10, 10, 2)
    ranges = np.linalg.norm(beacons - truth, axis=1) + 0.1 * rng.standard_normal(8)

    def residuals(p: Array) -> Array:
        return np.sqrt(np.sum((beacons - p) ** 2, axis=1)) - ranges

    return _curve_fit(residuals, np.zeros(2), truth, origin=rng.uniform([3e5, 4e6], [7e5, 7e6]))


def missed_peak(rng: Generator) -> Trap:
    """The first guess puts the peak where there are no data, so that f is flat or nearly so."""
    return _peak(rng, [1, rng.choice([-1, 1]) * 10 ** rng.uniform(-0.2, 0.7), 0.05])


def saturating_curve(rng: Generator) -> Trap:
    """Started near 1, as `curve_fit` is. The rate runs off while the height is still too low."""
    t, truth = np.linspace(1, 10, 20), rng.uniform([100, 0.3], [1000, 0.7])

    def curve(p: Array) -> Array:
        return p[0] * (1 - np.exp(-p[1] * t))

    y = curve(truth) * (1 + 0.03 * rng.standard_normal(20))
    return _curve_fit(lambda p: curve(p) - y, np.exp(rng.normal(0, 0.3, 2)), truth)


def rounded_valley(rng: Generator) -> Trap:
    """Rosenbrock's function to a few places. Within 50 of the last of them is right."""
    places, x0 = int(rng.integers(3, 7)), rng.normal([-1.2, 1], 0.2)
    judge = least_is(0, rosen, margin=50 * 10.0**-places)
    return Trap(lambda x: round(rosen(x), places), None, x0, around(x0, np.ones(2)), judge)


def printed_fit(rng: Generator) -> Trap:
    """A sum of squares to a few digits. Within 50 of the last of them is right."""
    residuals, start, truth = _decay(rng)
    digits, fit = rng.integers(4, 7), _curve_fit(residuals, start, truth)
    least = 2 * least_squares(residuals, truth, **TIGHT).cost
    judge = least_is(least, fit.value, margin=50 * 10 ** (np.floor(np.log10(least)) + 1 - digits))
    return replace(fit, value=lambda x: float(f"{fit.value(x):.{digits}g}"), fg=None, judge=judge)


def single_precision_fit(rng: Generator) -> Trap:
    """A sum of squares of float32 variables, in float32. Within four digits is right."""
    residuals, start, truth = _decay(rng)
    fit, least = _curve_fit(residuals, start, truth), 2 * least_squares(residuals, truth).cost

    def value(x: Array) -> float:
        return float(np.sum(np.float32(residuals(np.float32(x))) ** 2))

    def fg(x: Array) -> tuple[float, Array]:
        return value(x), np.float32(fit.fg(np.float32(x).astype(float))[1]).astype(float)

    return replace(fit, value=value, fg=fg, judge=least_is(least, fit.value, 1e-4 * least))


def large_offset(rng: Generator) -> Trap:
    """A constant rounds the values, and not the gradient. Within 50 roundings is right."""
    offset, x0 = 10 ** rng.uniform(6, 11), rng.normal([-1.2, 1], 0.2)
    judge = least_is(0, rosen, margin=50 * np.spacing(offset))
    return _smooth(
        lambda x: offset + 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, x0, np.ones(2), judge
    )
