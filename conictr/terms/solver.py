"""One run with terms, as the doors drive it.

It begins with the seeded model. It is *handed over* to the ordinary one, for good, when the seed
fails, or a check has done better. From then on the engine runs as it would on the sum, and the
terms and their Jacobian are only followed, for the result.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.checks.outcome import GoOn, Verdict
from conictr.checks.place import Point
from conictr.engine import loop, stencil
from conictr.engine.state import (
    AUDIT,
    BEST_JAC,
    BEST_X,
    CENTRE,
    DONE,
    START,
    TRIAL_X,
    UNMEASURED,
    Run,
    X,
)
from conictr.engine.variables import stretch
from conictr.models.projection import new_room
from conictr.objective.gateway import Objective
from conictr.objective.hessian import Hessian
from conictr.objective.terms import checked_jacobian, precision_of, term_vector, write_columns
from conictr.options import Options
from conictr.reasons import Reason
from conictr.result import answer
from conictr.solver import ORDERS, Solver, new_model
from conictr.step import choose_solver
from conictr.terms import columns, jacobian, model, report
from conictr.terms.delegated import Delegated
from conictr.terms.model import Seeded
from conictr.terms.products import GaussNewton
from conictr.terms.state import (
    ANCHOR_TERMS,
    BASE,
    BEST_TERMS,
    CENTRE_TERMS,
    CURVATURE,
    FRESH,
    NEW,
    STRETCH,
    TRIAL_TERMS,
    UPDATED,
    Fit,
    centre_slot,
    new_fit,
    slope,
    value_of,
)
from conictr.view import InnerHessian, has_poles, outward, stretches

LARGEST = 500  # variables: a factor of J costs mn², and a damped step n³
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


class TermSolver(Solver):
    """A `Solver` that takes terms for a value, and their Jacobian for a gradient.

    Attributes
    ----------
    fit : Fit or None
        None until the first evaluation has shown the number of terms.
    objective : Objective or None
        If the run may call it, to fill in what its result would lack.
    """

    def __init__(
        self, x0: Array, options: Options, differenced: bool, second: Hessian | None = None
    ) -> None:
        super().__init__(x0, options, differenced, second)
        self.kind = str(options.terms)
        self.fit: Fit | None = None
        self.objective: Objective | None = None
        self.seeded: Seeded | None = None  # the model, until the run is handed over
        self.matrix: Any = None  # the centre's Jacobian as it was given, if it is not kept dense
        self._offered: Any = None  # and the trial point's
        self._ordinary = self._first_model = self.model
        self._order = ORDERS[options.finite_diff_scheme] if differenced else 0
        self._terms: Any = None  # of the last evaluation
        self._wanted = False
        self._precision, self._waited, self._value = 0.0, START, math.nan
        self._fetched: Any = None  # the Jacobian at an answer for which the run had none
        if self.kind == "squares":  # whose Hessian comes from J
            self.run.settings["measure_hessian"] = False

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

    def _centre_matrix(self) -> Any:
        """Return the Jacobian that is not kept dense. A checkpoint does not hold it."""
        if self.matrix is None and self.objective is not None and not self.differenced:
            centre = outward(self.run, self.run.vectors[X])
            self.matrix = self.derivative("", self.objective.gradient(centre))
        return self.matrix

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

    def derivative(self, name: str, given: Any) -> Any:
        m = self._terms.size if self.fit is None else self.fit.terms.shape[1]
        return checked_jacobian(given, m, self._trial_x.size)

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

    def _take_sum(self, value: float, given: Any) -> bool:
        """Give the engine the sum and its gradient, and keep what a result may need."""
        fit, own, p = self.fit, self._own, self._record
        assert fit is not None
        terms = fit.terms
        gradient = None if given is None else self._gradient(terms[NEW], given)
        node = self._inquiry is None and self._round["count"] > 0
        if node and value < self._round["f_nearby"]:
            terms[ANCHOR_TERMS] = terms[NEW]
        if node:
            self._add_node()
        elif self._inquiry is None and p["phase"] != AUDIT:
            terms[TRIAL_TERMS] = terms[NEW]
            self._offer(value, given if self.wants_gradient(value) else None)
        elif self._inquiry is not None and value < min(own["f_found"], p["f"]):
            terms[TRIAL_TERMS], own["f_found"] = terms[NEW], value
            self._offer(value, given)
        # The observers, a checkpoint's among them, must see the centre's terms in place.
        self._waited = p["phase"] if self._inquiry is None else DONE
        self._value = math.nan if node else value
        self.observers.insert(0, self._follow)
        try:
            return super().take(value, gradient)
        finally:
            del self.observers[0]

    def _offer(self, value: float, given: Any) -> None:
        """Keep a given Jacobian, in case its point becomes the centre."""
        assert self.fit is not None
        if given is not None and self.fit.columns.size:
            write_columns(given, self.fit.jacobians[1 - self._own["slot"]])
            self.fit.columns[STRETCH + 1 - self._own["slot"]] = 1.0
            self._own["anchored"] = False
        elif given is not None:
            copied = isinstance(given, np.ndarray) or scipy.sparse.issparse(given)
            self._offered = given.copy() if copied else given
        self._own["f_spare"] = math.nan if given is None else value

    def _add_node(self) -> None:
        """Make a column of J from the point that the engine takes for a difference."""
        assert self.fit is not None
        rows, (position, node) = self.run.stencil, self._place_in_round()
        if self._record["phase"] == CENTRE:
            self.fit.terms[TRIAL_TERMS] = self.fit.terms[CENTRE_TERMS]
        if node < 2 and self.fit.columns.size:
            i = int(rows[stencil.OPEN, position])
            offset = self._trial_x[i] - (0.0 if self._complex else rows[stencil.BASE, i])
            columns.add_node(self.fit, i, node, float(offset), self._complex)
            factor = stretch(self.run.box, i, float(rows[stencil.BASE, i]))
            self.fit.columns[STRETCH + 1 - self._own["slot"], i] = factor
            self._own["f_spare"] = self._round["f_base"]

    def _place_in_round(self) -> tuple[int, int]:
        return divmod(int(self._round["answered"]), abs(int(self._round["formula"])))

    def _follow(self, run: Run, arrived: bool) -> None:
        assert self.fit is not None
        if self._value == self._record["f_best"]:
            self.fit.terms[BEST_TERMS] = self.fit.terms[NEW]
        elif self._round["f_base"] == self._record["f_best"] and math.isnan(self._value):
            self.fit.terms[BEST_TERMS] = self.fit.terms[TRIAL_TERMS]
        refreshed = self._waited == CENTRE and self._record["phase"] != CENTRE
        if (arrived and self._waited != DONE) or refreshed:
            self._arrive()

    def _arrive(self) -> None:
        assert self.fit is not None
        own = self._own
        self.fit.terms[CENTRE_TERMS] = self.fit.terms[TRIAL_TERMS]
        own["slot"], own["lost"] = 1 - own["slot"], own["f_spare"] != self._record["f"]
        own["f_spare"], self.matrix, self._offered = math.nan, self._offered, None

    def findings(self) -> tuple[Verdict | None, dict[str, Any]]:
        """Return the verdict, and with `measure_hessian` the covariances. They may be NaN."""
        reason, n = self.reason, self._trial_x.size
        if not self.options.measure_hessian:
            return self.verdict, {}
        verdict = self.verdict or Verdict(reason)
        if reason.status == 0 and (self.kind == "squares" or verdict.matrices is not None):
            terms, matrix = self._arrays_at_answer()
            if terms is not None and matrix is not None:
                return report.measure(self.run, self._dense(terms, matrix), verdict)
        return self.verdict, {name: np.full((n, n), math.nan) for name in ("cov", "robust_cov")}

    def _dense(self, terms: Array, matrix: Any) -> Fit:
        """Return a fit whose centre has these terms and this Jacobian."""
        fit = self.fit
        if fit is None or not fit.columns.size or matrix is self._fetched:
            fit = new_fit(*matrix.shape)
            fit.record["squares"], fit.terms[CENTRE_TERMS] = self.kind == "squares", terms
            write_columns(matrix, fit.jacobians[0])
        return fit

    def _arrays_at_answer(self) -> tuple[Array | None, Any]:
        """Return the terms and the Jacobian at the answer.

        Either is None if the run does not have it, and may not ask for it.
        """
        fit, (x, value, _) = self.fit, answer(self.run, self.reason)
        if fit is None:
            return None, None
        own, centre = self._own, outward(self.run, self.run.vectors[X])
        at_centre = self._record["phase"] != START and np.array_equal(x, centre)
        terms, matrix = report.terms_at(fit, value, at_centre), None
        # A stale Jacobian shares its slot with the differences that are under way.
        if at_centre and math.isfinite(value) and not (own["lost"] or own["age"] * own["count"]):
            slot = own["slot"] if own["kept"] else centre_slot(own)
            matrix = fit.jacobians[slot].T if fit.columns.size else self._centre_matrix()
            if fit.columns.size and not own["kept"] and has_poles(self.run):
                matrix = matrix / fit.columns[STRETCH + slot]
        stale = matrix is not None and own["age"] > 0 and not own["kept"]
        separate = self.objective is not None and self.objective.jac is not None
        if (stale or matrix is None) and separate and math.isfinite(value):
            if self._fetched is None:
                assert self.objective is not None
                self._fetched = self.derivative("", self.objective.gradient(x.copy()))
            return terms, self._fetched
        return terms, matrix

    def result(self) -> OptimizeResult:
        result = super().result()
        terms, matrix = self._arrays_at_answer()
        result.njev += self._fetched is not None
        if terms is not None and matrix is not None and self._own["age"] and not self.differenced:
            result.jac = self._gradient(terms, matrix)
        if isinstance(matrix, np.ndarray):
            matrix = matrix.copy()
            if self.differenced:
                matrix[:, np.isnan(result.jac)] = math.nan
        elif matrix is None and self.fit is not None and self.fit.columns.size:
            matrix = np.full(self.fit.jacobians.shape[:0:-1], math.nan)
        result.terms, result.terms_jac = None if terms is None else terms.copy(), matrix
        if self.reason is Reason.NOT_FINITE_AT_START and terms is not None:
            result.message += report.not_finite(terms)
        return result

    @np.errstate(all="ignore")
    def _gradient(self, terms: Array, matrix: Any) -> Array:
        if isinstance(matrix, np.ndarray) and matrix.shape[1] <= LARGEST:  # as a batch sums it
            squares = self.kind == "squares"
            return np.array([slope(squares, terms, column.copy()) for column in matrix.T])
        weights = 2.0 * terms if self.kind == "squares" else np.ones(terms.size)
        return matrix.T @ weights
