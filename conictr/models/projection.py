"""The step within bounds, for any model: a search along projected paths, on the model alone.

The conic step on the free variables is the answer if it stays in the box. Otherwise the search
follows its projection back from the end, until the model falls by enough. The variables that this
puts on a bound are *stopped*, and the next round solves for the rest.

With the stretch σ = 1 − a's of the first solve, the model is the quadratic (σg's + ½ s'Bs)/σ². So
a later round has the gradient σg + B·(the stopped part), no horizon, and the radius that is left.
The conic model itself judges every point, and the search never goes up on it.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable, kernel, step_kernel
from conictr.engine.box import FREE, LOWER, STOPPED, UPPER, Held
from conictr.engine.protocol import Model
from conictr.engine.state import GRADIENT, HORIZON, SCALE, STEP_ROW, Run, State, X

ROUNDS = 5
TRIALS = 5  # points of one search
SHORTEN = 0.3
SUFFICIENT = 0.01  # the share of the linear term's fall that the model must keep
ENOUGH = 0.99  # of a face's fall: more rounds save no evaluations
POOR = 0.01  # below this share of the first solve's fall, the gradient's path is searched too
ROUNDING = 1e-9  # the share of a fall, or of β, that a point may miss it by

# The rows of a search's room.
REACHED, TRIED, SPARE = range(3)


class Faces(Protocol):
    """What the search asks of a model. A face is the set of the variables that are FREE."""

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        """Write the step on the face, and return the fall that it predicts.

        It is for the gradient g, the horizon `keep`·a and this share of the radius. g is zero off
        the face, and so is a unless `keep` is 0.
        """
        ...

    def curvature_along(self, run: Run, s: Array) -> float:
        """Return s'Bs, for an s that is zero where variables are HELD."""
        ...

    def multiply(self, run: Run, s: Array, out: Array) -> None:
        """Set out to Bs, for such an s. Its HELD entries may be anything."""
        ...


class FaceModel(Model, Faces, Protocol):
    """A model that knows nothing of bounds but its faces."""


class Boxed(NamedTuple):
    """Such a model, with its steps kept in the box."""

    model: FaceModel
    room: Array

    def reset(self, run: Run) -> None:
        self.model.reset(run)

    def adopt_axes(self, run: Run, axes: Array, duals: Array) -> None:
        self.model.adopt_axes(run, axes, duals)

    def prepare(self, run: Run) -> bool:
        return self.model.prepare(run)

    def step(self, run: Run, beta: float, keep: float) -> float:
        release(run.held, self.room)
        predicted = self.model.step(run, beta, keep)
        if leaves_box(run.box, run.vectors, self.room):
            return bend(self.model, self.room, run, predicted, ENOUGH, beta, keep)
        return predicted

    def multiply(self, run: Run, s: Array, out: Array) -> None:
        self.model.multiply(run, s, out)

    def update(self, run: Run) -> None:
        self.model.update(run)

    def inverse(self, run: Run) -> Array | LinearOperator:
        return self.model.inverse(run)

    def memory(self) -> dict[str, Any]:
        return self.model.memory()


def new_room(n: int) -> Array:
    """Return the vectors of a search."""
    return np.zeros((3, n))


@kernel
def leaves_box(box: Array, v: Array, room: Array) -> bool:
    """Say whether the step of the first solve, which follows `release`, meets a bound."""
    return _first_breakpoint(box, v, room[REACHED]) <= 1.0


@jitable
def bend(
    model: Faces, room: Array, run: Run, most: float, enough: float, beta: float, keep: float
) -> float:
    """Replace a step that leaves the box, and predicts the fall `most`. Return the new one's fall.

    No point of a face is lower than the solve on it. So the rounds end once the search has reached
    the share `enough` of that solve's fall.
    """
    v, held, box = run.vectors, run.held, run.box
    reached, stopped, gradient = room[REACHED], room[TRIED], room[SPARE]
    stretch = _stretch(v, keep)
    fall, offered = 0.0, most
    for left in range(ROUNDS - 1, -1, -1):
        first = _first_breakpoint(box, v, reached)
        least = first if first <= 1.0 else 0.0
        t, fall = _search(model, room, run, reached, least, fall, beta, keep)
        if t < 0.0:
            break
        _move(box, v, held, reached, t)
        if first > 1.0 or left == 0 or fall >= enough * offered:
            break
        share = _stopped_part(run.progress, held, reached, stopped)
        if not share > 0.0:
            break
        model.multiply(run, stopped, gradient)
        spent = _face_gradient(v, held, stretch, stopped, gradient)
        offered = (model.face_step(run, gradient, beta, 0.0, share) - spent) / stretch / stretch
        _add_to_step(stopped, v)
    if not fall > POOR * most:
        fall = _follow_gradient(model, room, run, fall, beta, keep)
    _set_step(reached, v)
    return fall


@jitable
def _search(
    model: Faces,
    room: Array,
    run: Run,
    origin: Array,
    least: float,
    fall: float,
    beta: float,
    keep: float,
) -> tuple[float, float]:
    """Search from the step back towards `origin`, whose fall is given, as far as t = `least`.

    Returns the share t of the way and its fall, or −1 and the old fall. Going to the first
    breakpoint needs no gain: it stops a variable, which the next round gains by.
    """
    tried, t = room[TRIED], 1.0
    for left in range(TRIALS - 1, -1, -1):
        slope, tilt = _project(run.box, run.vectors, origin, t, tried)
        stretch = 1.0 - keep * tilt
        if stretch >= beta * (1.0 - ROUNDING):
            linear = -slope / stretch
            new = linear - 0.5 * model.curvature_along(run, tried) / stretch / stretch
            if new > fall and new >= SUFFICIENT * linear:
                return t, new
            if t == least and new >= fall * (1.0 - ROUNDING):
                return t, new
        if t == least:
            break
        t = max(SHORTEN * t, least) if left > 1 or least == 0.0 else least
    return (0.0 if least == 0.0 else -1.0), fall


@jitable
def _follow_gradient(
    model: Faces, room: Array, run: Run, fall: float, beta: float, keep: float
) -> float:
    """Go to the projected Cauchy point if it beats this fall. Return the fall of the better."""
    v = run.vectors
    if not _aim_downhill(run.progress, v, model.curvature_along(run, v[GRADIENT]), room[SPARE]):
        return fall
    t, new = _search(model, room, run, room[SPARE], 0.0, 0.0, beta, keep)
    if not new > fall:
        return fall
    release(run.held, room)
    _move(run.box, v, run.held, room[REACHED], t)
    return new


@kernel
def release(held: Held, room: Array) -> None:
    """Free the variables that the last step stopped, and put the search at the centre."""
    free_stopped(held)
    fill(0.0, room[REACHED])


@jitable
def free_stopped(held: Held) -> None:
    """Free the variables that the last step stopped."""
    for i in range(held.size):
        held[i] = FREE if held[i] == STOPPED else held[i]


@jitable
def _breakpoint(box: Array, v: Array, i: int, origin: float) -> tuple[float, float]:
    """Return the share of the way from origin to the step at which variable i meets a bound.

    The second number is that bound, as a step. The share is infinite if the way ends before it.
    """
    end = v[STEP_ROW, i]
    limit = ((box[UPPER, i] if end > 0.0 else box[LOWER, i]) - v[X, i]) / v[SCALE, i]
    if abs(end) >= abs(limit) and end != origin and end != 0.0:
        return (limit - origin) / (end - origin), limit
    return math.inf, limit


@kernel
def _first_breakpoint(box: Array, v: Array, origin: Array) -> float:
    """Return the share of the way from origin to the step that is in the box, or else infinity."""
    first = math.inf
    for i in range(origin.size):
        first = min(first, _breakpoint(box, v, i, origin[i])[0])
    return first


@kernel
def _project(box: Array, v: Array, origin: Array, t: float, out: Array) -> tuple[float, float]:
    """Write the point s at the share t of the projected path, and return g's and a's."""
    for i in range(origin.size):
        meets, limit = _breakpoint(box, v, i, origin[i])
        out[i] = limit if meets <= t else origin[i] + t * (v[STEP_ROW, i] - origin[i])
    return dot(out, v[GRADIENT]), dot(out, v[HORIZON])


@kernel
def _move(box: Array, v: Array, held: Held, point: Array, t: float) -> None:
    """Move the point along its projected path, and stop the variables that meet a bound."""
    for i in range(point.size):
        meets, limit = _breakpoint(box, v, i, point[i])
        if meets <= t:
            point[i], held[i] = limit, STOPPED
        elif t > 0.0:  # at 0 the step may be NaN
            point[i] += t * (v[STEP_ROW, i] - point[i])


@step_kernel
def _stopped_part(progress: State, held: Held, point: Array, out: Array) -> float:
    """Write the point's stopped entries, and return the share of the radius left for the others."""
    free = 0
    for i in range(held.size):
        out[i] = point[i] if held[i] == STOPPED else 0.0
        free += held[i] == FREE
    used = math.sqrt(dot(out, out)) / progress[0].radius
    return math.sqrt((1.0 - used) * (1.0 + used)) if free and used < 1.0 else 0.0


@kernel
def _face_gradient(v: Array, held: Held, stretch: float, stopped: Array, image: Array) -> float:
    """Turn Bs into the next round's gradient, and return σg's + ½ s'Bs, for the stopped part s."""
    spent = 0.0
    for i in range(held.size):
        linear = stretch * v[GRADIENT, i]
        if held[i] == STOPPED:
            spent += stopped[i] * (linear + 0.5 * image[i])
        image[i] = linear + image[i] if held[i] == FREE else 0.0
    return spent


@kernel
def _aim_downhill(progress: State, v: Array, curvature: float, origin: Array) -> bool:
    """Set the step to the Cauchy point and the origin to zero, unless there is no gradient."""
    p = progress[0]
    length = p.radius / p.gradient_norm
    if curvature > 0.0:
        length = min(length, p.gradient_norm / curvature * p.gradient_norm)
    assign(-length, v[GRADIENT], v[STEP_ROW])
    fill(0.0, origin)
    return p.gradient_norm > 0.0


@kernel
def _stretch(v: Array, keep: float) -> float:
    return 1.0 - keep * dot(v[HORIZON], v[STEP_ROW])


@kernel
def _add_to_step(x: Array, v: Array) -> None:
    axpy(1.0, x, v[STEP_ROW])


@kernel
def _set_step(x: Array, v: Array) -> None:
    assign(1.0, x, v[STEP_ROW])


@kernel
def keep_to_face(held: Held, x: Array) -> None:
    """Zero the entries of the variables that are not free."""
    for i in range(held.size):
        x[i] = x[i] if held[i] == FREE else 0.0
