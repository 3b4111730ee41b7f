"""The seeded model, and the loop's `ask` and `tell` for a run that has it.

As in `engine.loop`, these run as Python for one problem, and compiled for a batch.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from conictr._blas import fill
from conictr._jit import Array, jitable, kernel, step_kernel
from conictr.components import RadiusRule, Safeguard
from conictr.engine import loop, scaling, stopping, trial
from conictr.engine.state import (
    AUDIT,
    CENTRE,
    DONE,
    GRADIENT,
    HORIZON,
    SCALE,
    START,
    TRIAL,
    Run,
)
from conictr.models.horizon import fit_horizon
from conictr.models.matrices import in_user_units
from conictr.models.projection import ENOUGH, bend, leaves_box, release
from conictr.models.subspace import solve_projected
from conictr.terms import columns, ending, heights, jacobian, seed, step
from conictr.terms.state import CURVATURE, FRESH, LARGEST_NORM, Fit

# What is due before a step.
NOTHING, REVIEW, JACOBIAN, NOTICED = range(4)
NO_PHASE = -1


class Seeded(NamedTuple):
    """The conic model whose curvature is made anew from the Jacobian at each centre."""

    fit: Fit
    room: Array  # for the search in the box

    def reset(self, run: Run) -> None:
        _reset(self.fit)
        if run.held.size:
            jacobian.follow_poles(run, self.fit)

    def adopt_axes(self, run: Run, axes: Array, duals: Array) -> None:
        """Nothing: a run is handed over before it goes on from a survey."""

    def prepare(self, run: Run) -> bool:
        due = _due(run, self.fit)
        if due == JACOBIAN:
            _renew(run, self.fit)
        elif due == REVIEW:
            ending.review(run, self.fit)
        return due != NOTHING

    def step(self, run: Run, beta: float, keep: float) -> float:
        if run.held.size:
            release(run.held, self.room)
        predicted = self.face_step(run, run.vectors[GRADIENT], beta, keep, 1.0)
        leaves = run.held.size > 0 and leaves_box(run.box, run.vectors, self.room)
        if leaves:
            step.finish(run, self.fit, keep, False)
            predicted = bend(self, self.room, run, predicted, ENOUGH, beta, keep)
        step.finish(run, self.fit, keep, not leaves)
        return predicted

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        k, found = step.begin(run, self.fit, g, beta, keep, share)
        if k:
            found = solve_projected(k, beta, found, self.fit.work)
            step.expand(run.vectors, self.fit, k)
        return found

    def curvature_along(self, run: Run, s: Array) -> float:
        return step.multiply(self.fit, s, self.fit.rows[step.SPARE])

    def multiply(self, run: Run, s: Array, out: Array) -> None:
        step.multiply(self.fit, s, out)

    def update(self, run: Run) -> None:
        _learn(run, self.fit)

    def inverse(self, run: Run) -> Array:
        factor = self.fit.factors[CURVATURE]
        root = dtrtri(factor)[0] if factor.diagonal().all() else np.eye(len(factor))
        return in_user_units(root, run.vectors[SCALE], run.progress[0]["unit"])

    def memory(self) -> dict[str, Any]:
        return {}  # the solver saves the fit's arrays, which outlast this model


@step_kernel
def _reset(fit: Fit) -> None:
    own = fit.record[0]
    own.factored, own.anchored, own.pairs, own.radius, own.stretch = False, False, 0, 0.0, 0.0


@step_kernel
def _learn(run: Run, fit: Fit) -> None:
    own = fit.record[0]
    if own.squares:
        run.vectors[HORIZON] = 0.0
        return
    d, y = fit.rows[0], fit.rows[1]
    fit_horizon(run.progress, run.last, run.vectors, run.held, own.conic, d, y)
    seed.add_pair(fit, d, y)


@step_kernel
def _due(run: Run, fit: Fit) -> int:
    own, p, t = fit.record[0], run.progress[0], run.last[0]
    if own.order > 0 and own.noise != p.noise:
        # Differences that took the noise for another have taught the shape and the scale nonsense.
        own.points = own.slow = 0
        fill(0.0, fit.columns[LARGEST_NORM])
        return JACOBIAN
    if p.nit == 0 and own.probed == 0 and heights.are_due(run, fit):
        heights.ask(run, fit)
        return NOTICED
    if own.coarse or (own.age > 0 and not (t.accepted or own.closed)):
        return JACOBIAN
    if not own.factored:
        return REVIEW
    if not t.accepted:
        own.closing = False
        run.vectors[HORIZON] = 0.0
        if ending.notice_floor(run, fit):
            return NOTICED
    ending.withhold(run, fit)
    return NOTHING


@jitable
def _renew(run: Run, fit: Fit) -> None:
    """Ask for a fresh Jacobian at the centre, or take it if it is there."""
    if _ask_again(run, fit):
        _refresh(run, fit)


@step_kernel
def _ask_again(run: Run, fit: Fit) -> bool:
    jacobian.ask_again(run, fit)
    whole = fit.record[0].kept or (fit.record[0].order != 0 and columns.begin(run, fit))
    if whole:
        jacobian.deliver(run, fit)
    return whole


@jitable
def _refresh(run: Run, fit: Fit) -> None:
    scaling.refresh(run.settings, run.progress, run.last, run.vectors, run.box, run.held)
    stopping.renew_patience(run.progress, run.stopping)
    _arrive(run, fit, False, False)


def start_over(run: Run, fit: Fit) -> None:
    """Begin anew at the point that a check has aimed the run at, or with a given J, moved it to."""
    if _start_over(run, fit):
        _arrive(run, fit, False, True)


@kernel
def _start_over(run: Run, fit: Fit) -> bool:
    own = fit.record[0]
    own.plan, own.points, own.closing = FRESH, 0, False
    fill(0.0, fit.columns[LARGEST_NORM])
    if own.order == 0:
        jacobian.deliver(run, fit)
    else:
        run.progress[0].njev -= 1  # the engine has counted a gradient that it did not take
        columns.begin(run, fit)
    return own.order == 0


@jitable
def ask(run: Run, model: Seeded, safeguard: Safeguard) -> bool:
    """As `loop.ask`, but no check begins on a stale Jacobian."""
    while not loop.ask(run, model, safeguard):
        own = model.fit.record[0]
        if run.progress[0]["phase"] == DONE or own["age"] == 0 or own["closed"]:
            return False
        _renew(run, model.fit)
    return True


@jitable
def tell(run: Run, model: Seeded, rule: RadiusRule, value: float, has_jacobian: bool) -> bool:
    """As `loop.tell`, after `jacobian.receive`, and with a given Jacobian in its slot."""
    phase = _take(run, model.fit, value, has_jacobian)
    if phase == TRIAL:
        moved = loop.settle(run, model, rule)
        _arrive(run, model.fit, True, moved)
        return moved
    if phase == START:
        scaling.start(run.settings, run.progress, run.last, run.vectors, run.box, run.held)
        _arrive(run, model.fit, False, False)
    elif phase == CENTRE:
        _refresh(run, model.fit)
    elif phase == AUDIT:
        loop.tell(run, model, rule, value, False)
    return False


@step_kernel
def _take(run: Run, fit: Fit, value: float, has_jacobian: bool) -> int:
    """Take an evaluation. Return the phase whose point now has all it is to get, if one has."""
    own, p = fit.record[0], run.progress[0]
    p.njev += has_jacobian
    if own.probing:
        heights.take(run, fit)
        return NO_PHASE
    if p.phase == AUDIT:
        return AUDIT
    if own.count > 0:
        whole = columns.take(run, fit)
    else:
        if p.phase == CENTRE:
            p.nfev += 1
        else:
            records = run.settings, run.progress, run.last, run.differences
            trial.record(*records, run.vectors, value, False)
        whole = own.plan != FRESH or own.order == 0 or columns.begin(run, fit)
    if not whole:
        return NO_PHASE
    jacobian.deliver(run, fit)
    return p.phase


@step_kernel
def _arrive(run: Run, fit: Fit, stepped: bool, moved: bool) -> None:
    if stepped:
        jacobian.excuse(run, fit)
    if moved or not stepped:
        jacobian.arrive(run, fit, moved)
