"""Random problems whose least value is known by construction, dressed as people's calls are.

Each is convex in natural variables u: a term for every variable, less its tangent at the planted
point, and couplings that are least there. The user enters each u by a map that keeps its order, or
by its square root. So there is no other local minimum, and every success higher up is a false one.
"""

import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import Bounds

from ..problem import Array
from . import blocks
from .blocks import choose, decades
from .objective import Coupling, Excess
from .shapes import LINE

SIZES = {1: 12, 2: 22, 3: 22, 5: 18, 8: 13, 12: 10, 50: 2.4, 1000: 0.6}
MODES = {
    "gradient": 30,
    "values": 36,
    "hessian": 10,
    "products": 10,
    "limited": 8,
    "limited-values": 6,
}
NOISES = {"clean": 80, "declared": 7, "undeclared": 8, "rounded": 5}
RESTARTS = 0.12  # the share of runs that are repeated from their answer
LARGEST_DENSE = 50  # larger problems have sparse couplings, and always a gradient

TOLERANCE = 1e-4  # in natural units: a seventieth of a standard error
NOISE_MARGIN = 300  # as in the bill


@dataclass(frozen=True, eq=False)
class Planted:
    """f = weight·(excess + level + noise)."""

    seed: int
    mode: str
    noise_kind: str
    restart: bool
    labels: tuple[str, ...]
    excess: Excess
    x0: Array
    best: Array
    bounds: Bounds | None
    weight: float
    level: float
    noise: float
    """The most that a value near the answer is off by, in natural units."""

    def __str__(self) -> str:
        words = [self.mode, f"n={self.x0.size}", self.noise_kind, "restart" * self.restart]
        return " ".join(filter(None, [*words, *self.labels]))

    @property
    def has_gradient(self) -> bool:
        return "values" not in self.mode

    @property
    def tolerance(self) -> float:
        """The excess that a right answer may leave."""
        rounding = np.finfo(float).eps * abs(self.level)
        return TOLERANCE + NOISE_MARGIN * (self.noise + rounding)

    def fun(self, x: Array) -> float:
        value = self.excess(x) + self.level
        if self.noise_kind == "rounded":
            value = np.round(value / (2 * self.noise)) * 2 * self.noise
        elif self.noise:
            value += np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1) * self.noise
        return self.weight * value

    def jac(self, x: Array) -> Array:
        return self.weight * self.excess.gradient(x)

    def hess(self, x: Array) -> Any:
        return _hessian(self, x.tobytes()).copy()

    def hessp(self, x: Array, v: Array) -> Array:
        return _hessian(self, x.tobytes()) @ v

    @property
    def keywords(self) -> dict[str, Any]:
        """The rest of the call: ``conictr.minimize(p.fun, p.x0, **p.keywords)``."""
        given = {
            "bounds": self.bounds,
            "jac": self.jac if self.has_gradient else None,
            "hess": self.hess if self.mode == "hessian" else None,
            "hessp": self.hessp if self.mode == "products" else None,
            "model": "l-bfgs" if "limited" in self.mode else None,
            "noise": self.weight * self.noise if self.noise_kind == "declared" else None,
        }
        return {name: value for name, value in given.items() if value is not None}


@lru_cache(maxsize=1)
def _hessian(problem: Planted, point: bytes) -> Any:
    return problem.weight * problem.excess.hessian(np.frombuffer(point))


def draw(seed: int) -> Planted:
    """The problem of this seed, and the way that it is to be run."""
    rng = np.random.default_rng(seed)
    n = choose(rng, SIZES)
    modes = {
        mode: odds * (n <= LARGEST_DENSE or "values" not in mode) for mode, odds in MODES.items()
    }
    mode, noise_kind, restart = choose(rng, modes), choose(rng, NOISES), rng.random() < RESTARTS
    size = None if n < LARGEST_DENSE else n // 5
    places = [slice(i, i + size) for i in range(0, n, size)] if size else list(range(n))
    drawn = [blocks.draw(rng, size) for _ in places]
    coupling, stiff = _coupling(rng, n)
    excess = Excess(drawn, places, n, coupling)
    lower, upper = map(excess.gather, zip(*(block.box() for block in drawn), strict=True))
    return Planted(
        seed,
        mode,
        noise_kind,
        restart,
        labels=(*(block.label for block in drawn), *["stiff-coupling"] * stiff),
        excess=excess,
        x0=np.clip(excess.gather([block.entered(block.start) for block in drawn]), lower, upper),
        best=excess.gather([block.entered(block.best) for block in drawn]),
        bounds=Bounds(lower, upper) if np.isfinite([lower, upper]).any() else None,
        weight=choose(rng, {1.0: 2, decades(rng, 1e-6, 1e5): 1}),
        level=choose(rng, {0.0: 1, decades(rng, 1, 1e5): 1.3, -decades(rng, 1, 1e4): 0.7}),
        noise=0.0 if noise_kind == "clean" else decades(rng, 1e-10, 1e-6),
    )


def _coupling(rng: Generator, n: int) -> tuple[Coupling, bool]:
    """Also say whether a row is a stiff penalty, as people write an equality."""
    rows = rng.integers(n) if n < LARGEST_DENSE else n // 2
    if n <= LARGEST_DENSE:
        matrix = rng.standard_normal((rows, n)) / np.sqrt(max(1, n / 5))
    else:
        where = np.repeat(np.arange(rows), 3), rng.integers(n, size=3 * rows)
        matrix = sparse.csr_array((rng.standard_normal(3 * rows), where), shape=(rows, n))
    strength = np.full(rows, decades(rng, 1, 100))
    link = choose(rng, {"quadratic": 2, "hyperbola": 1, "log-cosh": 1})
    stiff = bool(rows and link == "quadratic" and rng.random() < 0.2)
    if stiff:
        strength[0] = decades(rng, 1e3, 1e6)
    return Coupling(decades(rng, 0.1, 3) * matrix, strength, LINE[link]), stiff
