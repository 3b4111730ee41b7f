"""NIST's 27 nonlinear regressions (Statistical Reference Datasets), each from its two starts.

The objective is the residual sum of squares, and ``f_ref`` is its certified value. The data are not
part of this project. Put the files (``Bennett5.dat`` and so on) in a folder, and name that in the
variable CONICTR_NIST_DIR. Gradients are by the complex step, so exact to rounding.
Hessians are their central differences.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from .problem import Array, Goal, Problem
from .terms import Fit

VARIABLE = "CONICTR_NIST_DIR"
BUDGET = 3000
COMPLEX_STEP = 1e-30
HESSIAN_STEP = 1e-6  # relative, since the parameters span many decades

Model = Callable[[Array, Array], Array]


class Certified(NamedTuple):
    fit: Fit
    least: float
    deviations: Array


def _saturation(b: Array, x: Array) -> Array:
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(b: Array, x: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _enso(b: Array, x: Array) -> Array:
    cycles = ((12, b[1], b[2]), b[3:6], b[6:9])
    turn = 2 * pi * x
    return b[0] + sum(c * cos(turn / period) + s * sin(turn / period) for period, c, s in cycles)


def _gauss(b: Array, x: Array) -> Array:
    peaks = (
        height * exp(-((x - centre) ** 2) / width**2) for height, centre, width in (b[2:5], b[5:])
    )
    return b[0] * exp(-b[1] * x) + sum(peaks)


def _lanczos(b: Array, x: Array) -> Array:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def _cubic_ratio(b: Array, x: Array) -> Array:
    above = b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3
    return above / (1 + b[4] * x + b[5] * x**2 + b[6] * x**3)


MODELS: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubic_ratio,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),  # of log y
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _cubic_ratio,
}


def load(folder: Path | None = None) -> list[Problem]:
    """The 54 fits. Raises FileNotFoundError if the files are not there."""
    return [fit for path in _paths(folder) for fit in read(path)]


def load_terms(folder: Path | None = None) -> list[Certified]:
    """The same fits, by their residuals."""
    return [fit for path in _paths(folder) for fit in read_terms(path)]


def _paths(folder: Path | None) -> list[Path]:
    where = folder or os.environ.get(VARIABLE)
    if not where:
        raise FileNotFoundError(f"set {VARIABLE} to the folder with NIST's .dat files")
    return [Path(where) / f"{name}.dat" for name in MODELS]


def _parse(path: Path) -> tuple["_Fit", Array, float, str]:
    """The model with its data; two starts, the answer and its deviations; the sum; the level."""
    header, _, table = path.read_text().rpartition("\nData:")
    lines = re.findall(r"^\s*b\d+\s*=(.*)", header, re.MULTILINE)
    (certified,) = re.findall(r"Residual Sum of Squares:\s*(\S+)", header)
    (level,) = re.findall(r"(\w+) Level of Difficulty", header)
    columns = np.loadtxt(table.splitlines()[1:], unpack=True)
    y = np.log(columns[0]) if path.stem == "Nelson" else columns[0]
    fit = _Fit(MODELS[path.stem], columns[1:].squeeze(), y)
    return fit, np.loadtxt(lines, ndmin=2).T, float(certified), level.lower()


def read_terms(path: Path) -> list[Certified]:
    fit, (*starts, answer, deviations), least, _ = _parse(path)
    return [
        Certified(
            Fit(f"{path.stem}/{index}", "squares", fit.residuals, x0, answer), least, deviations
        )
        for index, x0 in enumerate(starts, start=1)
    ]


def read(path: Path) -> list[Problem]:
    """The two fits of one file."""
    fit, (*starts, _, _), least, level = _parse(path)
    return [
        Problem(
            name=f"{path.stem}/{index}",
            kind=f"{level} difficulty",
            x0=start.copy(),
            fg=fit.fg,
            hess=fit.hess,
            hessp=lambda b, v: fit.hess(b) @ v,
            goal=Goal.STATIONARY,
            budget=BUDGET,
            f_ref=least,
        )
        for index, start in enumerate(starts, start=1)
    ]


class _Fit:
    def __init__(self, model: Model, x: Array, y: Array) -> None:
        self._model, self._x, self._y = model, x, y

    def residuals(self, b: Array) -> Array:
        return self._model(b, self._x) - self._y

    def fg(self, b: Array) -> tuple[float, Array]:
        # Parameter j becomes a column whose entry j is stepped, so one call gives the Jacobian.
        stepped = (b[:, None] + 1j * COMPLEX_STEP * np.eye(b.size))[:, :, None]
        with np.errstate(all="ignore"):
            r = self.residuals(b)
            jacobian = self._model(stepped, self._x).imag / COMPLEX_STEP
            return float(r @ r), 2 * jacobian @ r

    def hess(self, b: Array) -> Array:
        steps = HESSIAN_STEP * np.where(b == 0, 1.0, np.abs(b))
        rows = np.array([self.fg(b + step)[1] - self.fg(b - step)[1] for step in np.diag(steps)])
        rows /= 2 * steps[:, None]
        return (rows + rows.T) / 2
