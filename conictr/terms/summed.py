"""The engine's own run on the sum of the terms, which follows them only for the result."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.checks.outcome import Verdict
from conictr.engine import stencil
from conictr.engine.state import (
    AUDIT,
    CENTRE,
    DONE,
    START,
    Run,
    X,
)
from conictr.engine.variables import stretch
from conictr.objective.gateway import Objective
from conictr.objective.hessian import Hessian
from conictr.objective.terms import checked_jacobian, write_columns
from conictr.options import Options
from conictr.reasons import Reason
from conictr.result import answer
from conictr.solver import Solver
from conictr.terms import columns, report
from conictr.terms.state import (
    ANCHOR_TERMS,
    BEST_TERMS,
    CENTRE_TERMS,
    NEW,
    STRETCH,
    TRIAL_TERMS,
    Fit,
    centre_slot,
    new_fit,
    slope,
)
from conictr.view import has_poles, outward

LARGEST = 500  # variables: a factor of J costs mn², and a damped step n³


class SumSolver(Solver):
    """Keeps the terms and the Jacobian of each point that may turn out to be the answer.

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
        self.matrix: Any = None  # the centre's Jacobian as it was given, if it is not kept dense
        self._offered: Any = None  # and the trial point's
        self._own: Any = None  # the fit's record
        self._terms: Any = None  # of the first evaluation, until there is a fit
        self._waited, self._value = START, math.nan
        self._fetched: Any = None  # the Jacobian at an answer for which the run had none
        if self.kind == "squares":  # whose Hessian comes from J
            self.run.settings["measure_hessian"] = False

    def _centre_matrix(self) -> Any:
        """Return the Jacobian that is not kept dense. A checkpoint does not hold it."""
        if self.matrix is None and self.objective is not None and not self.differenced:
            centre = outward(self.run, self.run.vectors[X])
            self.matrix = self.derivative("", self.objective.gradient(centre))
        return self.matrix

    def derivative(self, name: str, given: Any) -> Any:
        m = self._terms.size if self.fit is None else self.fit.terms.shape[1]
        return checked_jacobian(given, m, self._trial_x.size)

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
