"""The built-in rules for the trust radius."""

from numbers import Real
from typing import NamedTuple

from conictr.components import RadiusRule
from conictr.engine.state import BOUNDARY


class InterpolatingRadius(NamedTuple):
    """The default rule: shrink to where interpolation puts the least value, and grow fast.

    Attributes
    ----------
    poor, good : float
        The radius shrinks below the first ratio and grows above the second.
    growth : float
        The next step may be this many times as long as a good one.
    """

    poor: float = 0.01
    good: float = 0.75
    growth: float = 4.0

    def update(self, radius: float, ratio: float, length: float, fraction: float) -> float:
        """Return the next radius."""
        if ratio > self.good:
            return max(radius, self.growth * length)
        if ratio >= self.poor:
            return radius
        return min(max(fraction, 0.1), 0.5) * length


class TextbookRadius(NamedTuple):
    """Quarter the radius after a poor step, and double it after a good one to the boundary.

    Attributes
    ----------
    poor, good : float
        The radius shrinks below the first ratio and may grow above the second.
    """

    poor: float = 0.25
    good: float = 0.75

    def update(self, radius: float, ratio: float, length: float, fraction: float) -> float:
        """Return the next radius."""
        if ratio > self.good and length > BOUNDARY * radius:
            return 2.0 * radius
        if ratio >= self.poor:
            return radius
        return 0.25 * length


class CheckedRule(NamedTuple):
    """A user's rule, whose answers are checked."""

    rule: RadiusRule

    def update(self, radius: float, ratio: float, length: float, fraction: float) -> float:
        """Return the next radius."""
        radius = self.rule.update(radius, ratio, length, fraction)
        if not (isinstance(radius, Real) and float(radius) > 0.0):
            raise ValueError(f"`radius_rule` must return a positive radius, not {radius!r:.60}.")
        return float(radius)
