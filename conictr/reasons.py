"""Why a run ends, and what to tell the user about it."""

from enum import IntEnum


class Reason(IntEnum):
    """Why a run ended. A result holds one as ``reason``; ``status`` keeps SciPy's numbers.

    Each member's `message` says what it means, and what to do next.
    """

    RUNNING = 0
    CONVERGED = 1
    CONVERGED_TO_ROUNDING = 2
    MAXITER = 3
    MAXFUN = 4
    MAX_TIME = 5
    UNBOUNDED = 6
    GRADIENT_MISMATCH = 7
    NO_PROGRESS = 8
    NOT_FINITE_AT_START = 9
    CALLBACK = 10
    RAISED = 11
    CONVERGED_TO_NOISE = 12
    SETTLED = 13
    FLAT = 14

    @property
    def status(self) -> int:
        """SciPy's number: 0 success, 1 a limit, 2 no progress, 3 NaN, 99 the callback."""
        return _REPORTS[self][0]

    @property
    def message(self) -> str:
        """What happened, and what to do next."""
        return _REPORTS[self][1]


_GO_ON = "x is the best point so far; start from it or raise `{}` to go on."

# The first sentences for statuses 0, 1 and 99 are SciPy's, because callers match on them.
_REPORTS = {
    Reason.RUNNING: (1, "The run has not ended. x is the best point so far."),
    Reason.CONVERGED: (0, "Optimization terminated successfully."),
    Reason.CONVERGED_TO_ROUNDING: (
        0,
        "Converged to rounding: any further fall is below the precision of the function or of x. "
        "For more digits, compute the function more precisely.",
    ),
    Reason.MAXITER: (
        1,
        "Maximum number of iterations has been exceeded. " + _GO_ON.format("maxiter"),
    ),
    Reason.MAXFUN: (
        1,
        "Maximum number of function evaluations has been exceeded. " + _GO_ON.format("maxfun"),
    ),
    Reason.MAX_TIME: (
        1,
        "Maximum number of seconds has been exceeded. " + _GO_ON.format("max_time"),
    ),
    Reason.UNBOUNDED: (
        2,
        "The function seems unbounded below, or least at infinity: it keeps falling as x runs "
        "away or into a narrowing pit. Check its sign, start elsewhere, "
        "or add a term that holds x.",
    ),
    Reason.GRADIENT_MISMATCH: (
        2,
        "The gradient disagrees with the function: differences of the values near x show another "
        "slope. Check `jac` with scipy.optimize.check_grad, or leave it out.",
    ),
    Reason.NO_PROGRESS: (
        2,
        "No progress: the function is noisy, not smooth or undefined next to x, so x cannot be "
        "confirmed as a minimizer. Smooth it, or give the edge of its domain as `bounds`.",
    ),
    Reason.NOT_FINITE_AT_START: (
        3,
        "The function or its gradient is NaN or inf at x0. Start where both are finite.",
    ),
    Reason.CALLBACK: (99, "`callback` raised `StopIteration`."),
    Reason.RAISED: (3, "The function raised an exception."),
    Reason.CONVERGED_TO_NOISE: (
        0,
        "Converged to noise: any further fall is below the noise in the function's values. For "
        "more digits, compute the function more precisely.",
    ),
    Reason.SETTLED: (
        0,
        "The function has settled at its least value, but reaches it only at infinity: some "
        "variables are still running off, so their values mean nothing.",
    ),
    Reason.FLAT: (
        2,
        "The function is flat at x: moving some variables does not change it, so x cannot be "
        "confirmed as a minimizer. Start where they matter, or check that the values are not "
        "rounded.",
    ),
}
