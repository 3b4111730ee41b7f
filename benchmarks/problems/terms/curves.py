"""Curves that people fit, each in its own units, with seeded data and starts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, geomspace, linspace, log, pi, sin, sqrt
from scipy.optimize import Bounds
from scipy.special import erf, erfc

from ..family import seeded
from ..problem import Array
from .fit import Fit

SPREADS = {"near": 0.4, "far": 1.0}  # of the logarithm of a start over the truth
CLOSER = 0.1  # a position or a frequency is read off a plot, so is known this much better
VARIETY = 0.1  # the spread of the truth from draw to draw
NOISE = (0.002, 0.03)


class Family(NamedTuple):
    model: Callable[..., Array]
    x: Array
    truth: Iterable[float]
    located: Iterable[int] = ()
    """The parameters that are positions or frequencies."""
    relative: bool = False
    """Whether the noise, and so the weight, follows each value and not the curve's range."""


def _gaussian(x: Array, height: float, centre: float, width: float) -> Array:
    return height * exp(-0.5 * ((x - centre) / width) ** 2)


def _lorentzian(x: Array, height: float, centre: float, width: float) -> Array:
    return height / (1 + ((x - centre) / width) ** 2)


def _peaks(shape: Callable[..., Array]) -> Callable[..., Array]:
    """Any number of peaks on a level."""
    return lambda x, level, *p: level + sum(shape(x, *p[i : i + 3]) for i in range(0, len(p), 3))


def _voigt(x: Array, height: float, centre: float, width: float, share: float, c: float) -> Array:
    peak = height, centre, width
    return c + share * _lorentzian(x, *peak) + (1 - share) * _gaussian(x, *peak)


def _tailed(t: Array, area: float, centre: float, width: float, tail: float) -> Array:
    z = (t - centre) / width
    rise = erfc((width / tail - z) / sqrt(2))
    return area / (2 * tail) * exp(0.5 * (width / tail) ** 2 - (t - centre) / tail) * rise


def _fano(e: Array, height: float, centre: float, width: float, q: float, c: float) -> Array:
    z = (e - centre) / width
    return c + height * (q + z) ** 2 / (1 + z * z)


def _spot(xy: Array, height: float, x0: float, y0: float, sx: float, sy: float, c: float) -> Array:
    return c + _gaussian(xy[0], height, x0, sx) * _gaussian(xy[1], 1, y0, sy)


def _impedance(w: Array, series: float, parallel: float, capacity: float) -> Array:
    """The real parts, and then the imaginary ones."""
    turn = w * parallel * capacity
    return np.concatenate([series + parallel / (1 + turn**2), parallel * turn / (1 + turn**2)])


def _harmonics(t: Array, level: float, frequency: float, *p: float) -> Array:
    phases = 2 * pi * frequency * np.outer(np.arange(1, len(p) // 2 + 1), t)
    return level + np.array(p[::2]) @ cos(phases) + np.array(p[1::2]) @ sin(phases)


def _shared_rates(t: Array, fast: float, slow: float, *p: float) -> Array:
    """Traces at several wavelengths, which share their two rates."""
    return (np.outer(p[::2], exp(-fast * t)) + np.outer(p[1::2], exp(-slow * t))).ravel()


_PIXELS = np.indices((15, 15), dtype=float).reshape(2, -1)
_ASSAYS = np.array([(s, i) for s in geomspace(2, 500, 8) for i in (0.0, 5.0, 20.0, 80.0)]).T
_LINES = [
    value
    for k, centre in enumerate(geomspace(100, 900, 7))
    for value in (400 + 250 * sin(2.0 * k), centre, 0.07 * centre)
]

FAMILIES = {
    "decay": Family(lambda t, a, k, c: a * exp(-k * t) + c, linspace(0, 60, 50), (1200, 0.08, 90)),
    "lifetime": Family(
        lambda t, a, tau: a * exp(-t / tau), linspace(0, 2e-8, 100), (3e4, 4e-9), relative=True
    ),
    "two_decays": Family(
        lambda t, a, k, b, q: a * exp(-k * t) + b * exp(-q * t),
        linspace(0, 24, 80),
        (40, 1.5, 15, 0.12),
    ),
    "three_decays": Family(
        lambda t, a, k, b, q, c, r: a * exp(-k * t) + b * exp(-q * t) + c * exp(-r * t),
        geomspace(0.01, 100, 120),
        (5, 8, 2, 0.6, 0.7, 0.03),
        relative=True,
    ),
    "stretched_decay": Family(
        lambda t, a, tau, beta: a * exp(-((t / tau) ** beta)),
        geomspace(1e-5, 1, 60),
        (0.9, 0.01, 0.6),
    ),
    "recovery": Family(
        lambda t, a, b, t1: a * (1 - b * exp(-t / t1)), geomspace(20, 5000, 12), (800, 1.9, 900)
    ),
    "gaussian": Family(_peaks(_gaussian), linspace(400, 700, 100), (0.1, 1.3, 540, 25), [2]),
    "lorentzian": Family(
        _peaks(_lorentzian), linspace(2e9, 4e9, 150), (2e-7, 3e-6, 2.9e9, 1.2e8), [2]
    ),
    "voigt": Family(_voigt, linspace(10, 30, 200), (5000, 20, 1.1, 0.4, 300), [1]),
    "doublet": Family(
        _peaks(_gaussian), linspace(0, 20, 150), (3, 50, 8, 1.0, 30, 11.5, 1.3), [2, 5]
    ),
    "chromatogram": Family(_tailed, linspace(2, 12, 150), (80, 5, 0.35, 0.9), [1]),
    "fano": Family(_fano, linspace(1, 3, 120), (0.3, 1.9, 0.1, 1.8, 0.5), [1]),
    "spot": Family(_spot, _PIXELS, (900, 7.3, 6.6, 1.6, 2.1, 100), [1, 2]),
    "edge": Family(
        lambda x, a, centre, width, c: c + a * erf((x - centre) / width),
        linspace(0, 5e-3, 60),
        (0.02, 2.4e-3, 4e-4, 0.025),
        [1],
    ),
    "logistic": Family(
        lambda t, top, rate, middle: top / (1 + exp(-rate * (t - middle))),
        linspace(0, 120, 60),
        (8e4, 0.12, 55),
        [2],
    ),
    "dose_response": Family(
        lambda c, low, top, half, hill: low + (top - low) / (1 + (half / c) ** hill),
        geomspace(1e-10, 1e-4, 24),
        (8, 100, 2e-7, 1.1),
    ),
    "gompertz": Family(
        lambda t, top, lag, rate: top * exp(-lag * exp(-rate * t)),
        linspace(0, 48, 40),
        (1.6, 5, 0.15),
    ),
    "power_law": Family(
        lambda m, a, b: a * m**b, geomspace(0.02, 4000, 40), (3.4, 0.75), relative=True
    ),
    "power_spectrum": Family(
        lambda f, a, slope, floor: a * f**-slope + floor,
        geomspace(0.1, 1e4, 100),
        (2e-12, 1.2, 5e-15),
        relative=True,
    ),
    "viscosity": Family(
        lambda rate, rest, time, fall: rest * (1 + (time * rate) ** 2) ** (-fall / 2),
        geomspace(0.01, 1e3, 30),
        (2500, 0.8, 0.6),
        relative=True,
    ),
    "black_body": Family(
        lambda w, a, heat: a * w**-5 / (exp(0.014388 / (w * heat)) - 1),
        linspace(3e-7, 3e-6, 80),
        (1.2e-16, 4500),
    ),
    "arrhenius": Family(
        lambda heat, a, energy: a * exp(-energy / (8.314 * heat)),
        linspace(290, 380, 15),
        (2e7, 5.2e4),
        [1],
    ),
    "michaelis_menten": Family(
        lambda s, top, half: top * s / (half + s), geomspace(1e-6, 1e-3, 12), (3e-8, 4e-5)
    ),
    "inhibition": Family(
        lambda x, top, half, ki, ku: top * x[0] / (half * (1 + x[1] / ki) + x[0] * (1 + x[1] / ku)),
        _ASSAYS,
        (120, 30, 10, 60),
    ),
    "oral_dose": Family(
        lambda t, a, ka, ke: a * ka / (ka - ke) * (exp(-ke * t) - exp(-ka * t)),
        geomspace(0.25, 36, 14),
        (12, 1.4, 0.11),
    ),
    "retention": Family(
        lambda h, dry, span, alpha, n: dry + span * (1 + (alpha * h) ** (1 + n)) ** (-n / (1 + n)),
        geomspace(1, 1.5e4, 25),
        (0.07, 0.36, 0.03, 0.6),
    ),
    "thermistor": Family(
        lambda r, a, b, c: 1 / (a + b * log(r) + c * log(r) ** 3),
        geomspace(100, 1e6, 30),
        (1.1e-3, 2.4e-4, 9e-8),
    ),
    "impedance": Family(_impedance, geomspace(1e3, 1e8, 40), (80, 1.5e4, 6e-10), relative=True),
    "resonance": Family(
        lambda f, a, f0, q: a / sqrt((1 - (f / f0) ** 2) ** 2 + (f / f0 / q) ** 2),
        linspace(50, 900, 100),
        (2e-6, 440, 6),
        [1],
    ),
    "ringing": Family(
        lambda t, a, tau, f, phase, c: c + a * exp(-t / tau) * cos(2 * pi * f * t + phase),
        linspace(0, 4e-6, 150),
        (0.4, 1.8e-6, 1.1e6, 0.6, 0.5),
        [2],
    ),
    "spectrum": Family(
        _peaks(_lorentzian), geomspace(60, 1300, 400), (40, *_LINES), range(2, 22, 3)
    ),
    "light_curve": Family(
        _harmonics, linspace(0, 4, 300), (14, 0.55, *(0.5 / np.arange(1, 19))), [1]
    ),
    "shared_rates": Family(
        _shared_rates, geomspace(0.02, 30, 30), (2.5, 0.2, *(1.2 + sin(np.arange(20.0))))
    ),
}


@dataclass(frozen=True)
class Curve:
    """A draw from a family, in the form that `curve_fit` takes."""

    name: str
    model: Callable[..., Array]
    x: Array
    y: Array
    sigma: Array | None
    truth: Array
    p0: Array
    bounds: Bounds

    def residuals(self, p: Array) -> Array:
        misses = self.model(self.x, *p) - self.y
        return misses if self.sigma is None else misses / self.sigma

    def fit(self, bounded: bool = False) -> Fit:
        bounds = self.bounds if bounded else None
        return Fit(self.name, "squares", self.residuals, self.p0, self.truth, bounds)


def draw(family: str, seed: int, start: str) -> Curve:
    """The data are the same for either `start`, which is a key of `SPREADS`."""
    model, x, typical, located, relative = FAMILIES[family]
    rng, typical = seeded(f"{family}/{seed}"), np.array(typical, dtype=float)
    is_located = np.isin(np.arange(typical.size), list(located))
    closeness = np.where(is_located, CLOSER, 1.0)
    truth = typical * exp(VARIETY * closeness * rng.standard_normal(typical.size))
    clean = model(x, *truth)
    size = exp(rng.uniform(*log(NOISE))) * (np.abs(clean) if relative else np.ptp(clean))
    y = clean + size * rng.standard_normal(clean.size)
    errors = dict(zip(SPREADS, rng.standard_normal((2, truth.size)), strict=True))
    p0 = truth * exp(SPREADS[start] * closeness * errors[start])
    # Every parameter is positive, and people give a position a window.
    bounds = Bounds(np.where(is_located, truth / 2, 0.0), np.where(is_located, 2 * truth, np.inf))
    return Curve(
        f"{family}/{seed}/{start}", model, x, y, size if relative else None, truth, p0, bounds
    )


def load(seeds: Iterable[int], start: str) -> list[Curve]:
    return [draw(family, seed, start) for seed in seeds for family in FAMILIES]
