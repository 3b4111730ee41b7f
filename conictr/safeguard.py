"""The built-in safeguards, which keep steps away from the pole at a's = 1."""

import math
from typing import NamedTuple

import numpy as np

from conictr.components import Safeguard


class ShortenHorizon(NamedTuple):
    """The default: shorten the horizon until 1 − a's ≥ `beta` on the whole trust region."""

    beta: float = 0.1

    def choose(self, reach: float, ratio: float, beta: float) -> tuple[float, float]:
        """Return β and the largest reach allowed."""
        return self.beta, 1.0 - self.beta


class FixedBeta(NamedTuple):
    """Salahi's rule: keep the horizon, and cut the trust region by the plane 1 − a's ≥ `beta`."""

    beta: float = 0.1

    def choose(self, reach: float, ratio: float, beta: float) -> tuple[float, float]:
        """Return β and the largest reach allowed."""
        return self.beta, math.inf


class AdaptiveBeta(NamedTuple):
    """Cut by a plane that nears the pole while the model predicts well, and retreats when not.

    Attributes
    ----------
    least, most : float
        The range of β.
    """

    least: float = 0.05
    most: float = 0.8

    def choose(self, reach: float, ratio: float, beta: float) -> tuple[float, float]:
        """Return β and the largest reach allowed."""
        if ratio > 0.75:
            beta *= 0.5
        elif ratio < 0.25:
            beta *= 2.0
        return min(max(beta, self.least), self.most), math.inf


class CheckedSafeguard(NamedTuple):
    """A user's safeguard, whose answers are checked."""

    safeguard: Safeguard

    def choose(self, reach: float, ratio: float, beta: float) -> tuple[float, float]:
        """Return β and the largest reach allowed."""
        answer = self.safeguard.choose(reach, ratio, beta)
        if not (np.shape(answer) == (2,) and 0.0 < answer[0] < 1.0 and answer[1] >= 0.0):
            raise ValueError(
                f"`safeguard` must give a beta in (0, 1) and a reach of at least 0, not {answer}."
            )
        return float(answer[0]), float(answer[1])
