"""One run with terms, as the doors drive it.

It begins with the seeded model. It is *handed over* to the ordinary one, for good, when the seed
fails, or a check has done better. From then on it is a `SumSolver`.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array
from conictr.checks.outcome import GoOn, Verdict
from conictr.checks.place import Point
from conictr.engine import loop
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    CENTRE,
    START,
    TRIAL_X,
    UNMEASURED,
    X,
)
from conictr.models.projection import new_room
from conictr.objective.hessian import Hessian
from conictr.objective.terms import precision_of, term_vector, write_columns
from conictr.options import Options
from conictr.reasons import Reason
from conictr.solver import ORDERS, new_model
from conictr.step import choose_solver
from conictr.terms import columns, jacobian, model
from conictr.terms.delegated import Delegated
from conictr.terms.model import Seeded
from conictr.terms.products import GaussNewton
from conictr.terms.state import (
    BASE,
    CENTRE_TERMS,
    CURVATURE,
    FRESH,
    NEW,
    TRIAL_TERMS,
    UPDATED,
    Fit,
    new_fit,
    value_of,
)
from conictr.terms.summed import LARGEST, SumSolver
from conictr.view import InnerHessian, outward, stretches

MOST_DENSE = 20_000_000  # entries, of a Jacobian that has come as a sparse matrix or an operator
OBSERVATIONS_PER_VARIABLE = 2  # with fewer, the scores' outer product is singular or nearly so
# Nothing is lower than a perfect fit, whatever the checks make of its surroundings.
PERFECT = {
    Reason.NO_PROGRESS: Reason.CONVERGED,
    Reason.FLAT: Reason.CONVERGED,
    Reason.UNBOUNDED: Reason.SETTLED,
}
ESCAPE = 1e-3  # of f: a check that finds so much has left a plateau, and the seed is not at fault
SAVED = Fit._fields[:5]


class TermSolver(SumSolver):
    """A `Solver` that takes terms for a value, and their Jacobian for a gradient."""

    def __init__(
        self, x0: Array, options: Options, differenced: bool, second: Hessian | None = None
    ) -> None:
        super().__init__(x0, options, differenced, second)
        self.seeded: Seeded | None = None  # the model, until the run is handed over
        self._ordinary = self._first_model = self.model
        self._order = ORDERS[options.finite_diff_scheme] if differenced else 0
        self._precision, self._wanted = 0.0, False

    def allocate(self, m: int, dense: bool = True) -> None:
        """Make room for m terms, and choose the model."""
        options, n = self.options, self._trial_x.size
        dense = dense and n <= LARGEST
        self.fit = new_fit(m, n * dense)
        own = self._own = self.fit.record[0]
        own["squares"], own["conic"] = self.kind == "squares", options.conic is not False
        own["order"], own["precision"] = self._order, max(self._precision, own["precision"])
        chosen = options.model != "auto" or self.second or options.hess_inv0 is not None
        enough = own["squares"] or m >= OBSERVATIONS_PER_VARIABLE * n
        own["seeded"] = dense and enough and not chosen
        if own["squares"] and not (dense or chosen or self.differenced):
            products: Hessian = GaussNewton(n, self._centre_matrix)
            products = InnerHessian(products, self.run) if self.run.box.size else products
            self._ordinary = new_model(n, options, products)
        if own["seeded"]:
            self.run.differences["order"] = 0  # the engine is to take none of its own
        self._choose_model()

    def _choose_model(self) -> None:
        self.model, self.seeded = self._ordinary, None
        if self.fit is not None and self._own["seeded"]:
            n = self._trial_x.size
            solver = choose_solver(self.options.step, n)
            kind = Seeded if solver is None else Delegated
            self.model = self.seeded = kind(self.fit, new_room(self.run.held.size))
            if isinstance(self.seeded, Delegated) and solver is not None:
                self.seeded.solver = solver

    def memory(self) -> dict[str, NDArray[Any]]:
        fit = {} if self.fit is None else {f"fit_{name}": getattr(self.fit, name) for name in SAVED}
        return self._ordinary.memory() | fit

    def make_room(self, memory: Mapping[str, NDArray[Any]]) -> None:
        if "fit_jacobians" not in memory:
            self.fit, self._ordinary = None, self._first_model
        elif self.fit is None:
            _, n, m = memory["fit_jacobians"].shape
            self.allocate(m, n > 0)

    def replay(self, replies: Any) -> None:
        super().replay(replies)
        self._fetched = None
        self._choose_model()

    def _ask(self) -> bool:
        if self.seeded is None:
            return loop.ask(self.run, self.model, self.options.safeguard)
        return model.ask(self.run, self.seeded, self.options.safeguard)

    def checking(self) -> bool:
        if self.seeded is not None and self._own["gives_up"]:
            self._hand_over()
        if self._inquiry is None and self._record["phase"] >= UNMEASURED and not self.replies:
            self._own["f_found"] = math.inf
        return super().checking()

    def _hand_over(self) -> None:
        """Go on with the ordinary model, from the curvature that the seeded one has reached."""
        assert self.fit is not None
        run, own = self.run, self._own
        own["seeded"], own["age"], own["slot"] = False, 0, own["slot"] ^ (own["age"] > 0)
        run.differences["order"], run.stopping["doubt_below"] = self._order, math.inf
        run.last["concave"] = run.last["vouched"] = False
        self._choose_model()
        if own["gives_up"]:
            factor, unit = self.fit.factors[CURVATURE], self._record["unit"]
            loop.reset(run, self.model)
        if own["gives_up"] and self._record["nit"] > 0:
            with np.errstate(all="ignore"):
                duals = factor * math.sqrt(self._record["unit"] / unit)
                self.model.adopt_axes(run, np.linalg.inv(duals).T.copy(), duals)
            run.vectors[TRIAL_X] = run.vectors[X]

    def _conclude(self, outcome: Verdict | GoOn) -> bool:
        if isinstance(outcome, Verdict) and outcome.reason in PERFECT and self._is_perfect():
            outcome = dataclasses.replace(outcome, reason=PERFECT[outcome.reason])
        if not (isinstance(outcome, GoOn) and outcome.lower is not None and self._may_move()):
            return super()._conclude(outcome)
        assert self.fit is not None
        p, v, lower, least = self._record, self.run.vectors, outcome.lower, self._own["f_found"]
        if lower.f > least == p["f_best"]:  # the one point whose terms are kept
            lower = Point(v[BEST_X].copy(), least, v[BEST_JAC].copy())
        if lower.f != least:
            self.fit.terms[TRIAL_TERMS] = math.nan
        escapes = lower.f == least < (1.0 - ESCAPE) * p["f"] and self.kind == "squares"
        if self.seeded is not None and escapes and not outcome.rough:
            moved = super()._conclude(GoOn(outcome.noise, lower))
            model.start_over(self.run, self.fit)
            return moved
        if self.seeded is not None:
            self._hand_over()
        moved = super()._conclude(dataclasses.replace(outcome, lower=lower))
        if moved:
            self._arrive()
        return moved

    def _is_perfect(self) -> bool:
        """Say whether a sum of squares is zero, and not just because they all underflow at x0."""
        assert self.fit is not None
        reached = self._record["nit"] > 0 or not self.fit.terms[CENTRE_TERMS].any()
        return bool(self.kind == "squares" and self._record["f"] == 0.0 and reached)

    def queued(self) -> int:
        if self.fit is None or not self._own["count"]:
            return super().queued()
        left = self._own["count"] - self._own["answered"]
        return int(min(left, self.options.maxfun - self.nfev))

    def point(self, ahead: int = 0) -> Array:
        if self.seeded is None or not ((ahead or self._complex) and self._own["count"]):
            return super().point(ahead)
        x, fit = np.empty(self._trial_x.size), self.seeded.fit
        columns.point(self.run, fit, ahead, x)
        if not self._complex:
            return outward(self.run, x)
        base = fit.columns[BASE]
        node: Any = outward(self.run, base) + 1j * x * stretches(self.run, base)
        return node

    def lacks_only_gradient(self) -> bool:
        return self.seeded is not None and self._record["phase"] == CENTRE and not self.differenced

    def number(self, value: Any) -> float:
        """Keep the terms at the waiting point for `take`, and return their sum."""
        fit = self.fit
        if fit is None:
            self._terms, self._precision = term_vector(value, self.kind, None), precision_of(value)
            return value_of(self.kind == "squares", self._terms.copy())
        row, node = fit.terms[NEW], self._own["count"] > 0
        if self._complex and (node or self._round["count"] > 0):
            terms = term_vector(value, self.kind, row.size, imaginary=True)
            row[:] = terms.imag
            with np.errstate(all="ignore"):
                return float(2.0 * terms.real @ row if self.kind == "squares" else row.sum())
        row[:] = term_vector(value, self.kind, row.size)
        if node:
            return 0.0
        if self.seeded is not None and self._inquiry is None:
            total, self._wanted = jacobian.receive(self.run, fit)
            return total
        return value_of(self.kind == "squares", row)

    def wants_gradient(self, value: float) -> bool:
        if self.seeded is not None and self._inquiry is None:
            return self._wanted
        return super().wants_gradient(value)

    def take(self, value: float, gradient: Any) -> bool:
        """Take the terms that `number` was just given, and their Jacobian or None."""
        given = None
        if gradient is not None and math.isfinite(value):
            given = self.derivative("", gradient)
        elif not self.differenced and self.wants_gradient(value):
            raise ValueError("The Jacobian (`jac`) is None at a point with finite terms.")
        if self.fit is None:
            terms, self._terms = self._terms, None
            small = terms.size * self._trial_x.size <= MOST_DENSE
            self.allocate(terms.size, small or given is None or isinstance(given, np.ndarray))
            self.number(terms)
        if self.seeded is None or self._inquiry is not None:
            return self._take_sum(value, given)
        fit, own = self.seeded.fit, self._own
        starting, plan = self._record["phase"] == START, own["plan"]
        if given is not None and plan == FRESH:
            write_columns(given, fit.jacobians[1 - own["slot"]])
        moved = model.tell(
            self.run, self.seeded, self.options.radius_rule, value, given is not None
        )
        if given is not None and plan == UPDATED and moved:  # in case the next step fails
            write_columns(given, fit.jacobians[own["slot"]])
            own["kept"] = True
        if self.observers:
            self._notify(moved or (starting and self._record["phase"] != START))
        return moved

    def take_gradient(self, gradient: Any) -> bool:
        self._wanted, self._record["nfev"] = True, self.nfev - 1  # `take` counts a value
        return self.take(float(self._record["f"]), gradient)
