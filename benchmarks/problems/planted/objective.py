"""The sum of a planted problem's blocks and couplings, with its exact derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..problem import Array
from .blocks import Block
from .shapes import Term


class Coupling(NamedTuple):
    """Σ strength·link(matrix·(u − best)), less its value at `best`. The link is least at zero."""

    matrix: Any
    strength: Array
    link: Term


class Excess:
    """How far f is above its least value, in units where 0.5 is one standard error."""

    def __init__(
        self, blocks: Sequence[Block], places: Sequence[int | slice], n: int, coupling: Coupling
    ) -> None:
        self._parts, self._n, self._coupling = list(zip(places, blocks, strict=True)), n, coupling
        self._best = self.gather([block.best for block in blocks])
        self._unit = self.gather([block.unit for block in blocks])
        self._origin = self.gather([block.origin for block in blocks])
        self._weight = self.gather([block.weight for block in blocks])
        self._base = self._terms("value", self._best)
        push = self.gather([block.push for block in blocks])
        self._tilt = self._terms("slope", self._best) - push / self._weight

    def gather(self, values: Sequence[Any]) -> Array:
        """A vector from a value for each block."""
        vector = np.empty(self._n)
        for (place, _), value in zip(self._parts, values, strict=True):
            vector[place] = value
        return vector

    def _terms(self, order: str, u: Array) -> Array:
        return self.gather([getattr(b.term, order)(u[at], b.constant) for at, b in self._parts])

    def _charts(self, order: str, x: Array) -> Array:
        z = (x - self._origin) / self._unit
        return self.gather([getattr(b.chart, order)(z[at]) for at, b in self._parts])

    def __call__(self, x: Array) -> float:
        matrix, strength, link = self._coupling
        u = self._charts("value", x)
        away = u - self._best
        own = self._weight @ (self._terms("value", u) - self._base - self._tilt * away)
        return float(own + strength @ (link.value(matrix @ away, 1.0) - link.value(0.0, 1.0)))

    def _slopes(self, u: Array) -> Array:
        matrix, strength, link = self._coupling
        own = self._weight * (self._terms("slope", u) - self._tilt)
        return own + (strength * link.slope(matrix @ (u - self._best), 1.0)) @ matrix

    def gradient(self, x: Array) -> Array:
        return self._slopes(self._charts("value", x)) * self._charts("slope", x) / self._unit

    def hessian(self, x: Array) -> Any:
        """It is sparse if the coupling is."""
        matrix, strength, link = self._coupling
        u, stretch = self._charts("value", x), self._charts("slope", x) / self._unit
        own = self._weight * self._terms("curvature", u) * stretch**2
        own += self._slopes(u) * self._charts("curvature", x) / self._unit**2
        bend = strength * link.curvature(matrix @ (u - self._best), 1.0)
        diagonal = sparse.diags_array if sparse.issparse(matrix) else np.diag
        rows = matrix @ diagonal(stretch)
        return diagonal(own) + rows.T @ diagonal(bend) @ rows
