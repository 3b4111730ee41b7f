"""The course of one relaxation: what to learn from a force call, and where to make the next.

Unlike `minimize`, it gives no verdicts and so needs no evaluations but its steps: ASE alone says
when it is over. It also goes on from each point, even a higher one, since no atom may move
farther than `maxstep` from one force call to the next.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from conictr._jit import Array
from conictr.adapters.ase.model import Point, conic_step, fall, longest
from conictr.radius import InterpolatingRadius

MEMORY = 30  # pairs: older ones come from another geometry
HARMONIC = 0.02  # Å: within this a surface is quadratic, so the radius need never be less
ASYMMETRY = 0.3  # two such steps that are more asymmetric than this show noise, not a Hessian
MOST_DOUBT = 3  # steps of a quarter leave 14% of the noise's variance in the true forces
UNMOVED = 1e-3  # atoms within this share of a step from its start have not taken it
RETREAT = 0.25  # the share of a step that is tried when its forces are not finite...
LEAST_RETREAT = 1e-3  # ...down to this many Å


@dataclass
class Relaxation:
    """All that a relaxation knows. A restart file holds these fields."""

    path: list[Point] = field(default_factory=list)  # the points that the model learns from
    recent: list[Point] = field(default_factory=list)  # the last two, noisy or not
    doubt: int = 0  # rises with each step that shows noise, and falls with each other
    radius: float = math.inf  # bounds the move of each atom
    length: float = 0.0  # of the last step
    predicted: float = 0.0  # its fall

    def learn(self, point: Point, maxstep: float) -> None:
        """Take the outcome of a force call."""
        moved = longest(point.x - self.recent[-1].x) if self.recent else math.inf
        if not np.isfinite(point.gradient).all():
            if not LEAST_RETREAT < moved < math.inf:
                raise RuntimeError(
                    "The forces are NaN or inf, at the start or right beside the last point. "
                    "Check the calculator, and that no two atoms overlap."
                )
            self.radius = RETREAT * moved
        elif moved > 2.0 * max(self.length, maxstep):  # the first point, or one of another path
            self.path, self.recent, self.doubt, self.radius = [point], [point], 0, math.inf
        elif moved <= UNMOVED * self.length:  # as when a job was killed during its force call
            self.recent[-1] = point
        else:
            self._advance(point, moved)

    def propose(self, guess: sparse.csr_array, maxstep: float) -> Array:
        """Return the point for the next force call, given a guess of the Hessian."""
        # Whole steps would follow the noise about. Shorter ones average it out.
        here, share = self.recent[-1], 1.0 / (1 + self.doubt)
        radius = min(self.radius, maxstep)
        step, self.predicted = conic_step(self.path, here, guess, radius, share)
        self.length = longest(step)
        return here.x + step

    def _advance(self, point: Point, moved: float) -> None:
        if len(self.recent) == 2 and _shows_noise(self.recent[0], self.recent[1], point):
            self.doubt = min(self.doubt + 1, MOST_DOUBT)
        else:
            self.doubt = max(self.doubt - 1, 0)
            if self.predicted > 0.0:
                ratio = fall(self.recent[-1], point) / self.predicted
                radius = InterpolatingRadius().update(self.radius, ratio, moved, fraction=0.5)
                self.radius = max(radius, HARMONIC)
        self.recent = [self.recent[-1], point]
        if not self.doubt:  # otherwise the next pair spans several steps, and so less noise
            self.path = [*self.path[-MEMORY:], point]


def _shows_noise(first: Point, second: Point, third: Point) -> bool:
    """Say whether two short steps in a row changed the forces as no symmetric Hessian would."""
    d1, y1 = second.x - first.x, second.gradient - first.gradient
    d2, y2 = third.x - second.x, third.gradient - second.gradient
    asymmetric = (d1 @ y2 - d2 @ y1) ** 2 > ASYMMETRY**2 * abs((d1 @ y1) * (d2 @ y2))
    return bool(asymmetric) and max(longest(d1), longest(d2)) < HARMONIC
