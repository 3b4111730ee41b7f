"""The solvers by name, and what each costs on a problem."""

import contextlib
import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from time import perf_counter
from typing import Any

import conictr

from . import cache, counting, peers
from .counting import Cost, Mode
from .problems.problem import Array, Problem, ValueAndGradient
from .timing import Stopwatch


@dataclass(frozen=True)
class Conictr:
    """conictr with some options. It is what changes, so its costs are never taken from a cache."""

    name: str
    mode: Mode
    options: Mapping[str, Any]

    def __call__(self, fg: ValueAndGradient, x0: Array, **given: Any) -> None:
        unreachable = {"gtol": peers.GTOL, "maxiter": peers.LIMIT, "maxfun": peers.LIMIT}
        conictr.minimize(fg, x0, jac=True, **given, **{**unreachable, **self.options})

    def cost(self, problem: Problem) -> Cost:
        return counting.cost(problem, self, self.mode)

    def cost_and_time(self, problem: Problem) -> tuple[Cost, float]:
        """The cost, and conictr's own seconds for each evaluation, without those of `fg`."""
        own = []

        def timed(fg: ValueAndGradient, x0: Array, **given: Any) -> None:
            watch, start = Stopwatch(fg), perf_counter()
            try:
                self(watch, x0, **given)
            finally:
                own.append((perf_counter() - start - watch.seconds) / max(watch.calls, 1))

        return counting.cost(problem, timed, self.mode), own[0]


@dataclass(frozen=True)
class Peer:
    """Another minimizer. Its costs are measured once and then cached."""

    name: str
    mode: Mode
    run: Callable[..., None]
    package: str = "scipy"
    dense: bool = False
    """Whether it stores an n × n matrix, and so stays out of the large sets."""
    bounded: bool = False
    """Whether it competes on the sets with bounds."""
    unbounded: bool = True
    """Whether it competes on the sets without."""

    def __call__(self, fg: ValueAndGradient, x0: Array, **given: Any) -> None:
        # Several peers raise on meeting NaN or a singular matrix. That ends their run.
        with contextlib.suppress(ArithmeticError, RuntimeError, ValueError):
            self.run(fg, x0, **given)

    @cached_property
    def version(self) -> str | None:
        """The version of its package, or None if that is not installed."""
        try:
            return metadata.version(self.package)
        except metadata.PackageNotFoundError:
            return None

    def cost(self, problem: Problem) -> Cost:
        return cache.remembered(
            (self._fingerprint, fingerprint(problem)),
            lambda: counting.cost(problem, self, self.mode),
        )

    @cached_property
    def _fingerprint(self) -> tuple[object, ...]:
        code = inspect.getsource(self.run), peers.GTOL, peers.RADIUS, inspect.getsource(counting)
        return self.name, self.version, metadata.version("numpy"), code


def fingerprint(problem: Problem) -> tuple[object, ...]:
    """The value and gradient at the start stand for the objective, so that an edit is noticed."""
    f, g = problem.fg(problem.x0)
    box = () if problem.bounds is None else (problem.bounds.lb, problem.bounds.ub)
    start = hashlib.sha256(b"".join(part.tobytes() for part in (problem.x0, g, *box))).hexdigest()
    return problem.name, start, f, problem.f_ref, problem.goal.name, problem.budget


Solver = Conictr | Peer

_ONLY_BOUNDED = {"bounded": True, "unbounded": False}
PEERS = {
    peer.name: peer
    for peer in (
        Peer("BFGS", "gradient", peers.bfgs, dense=True),
        Peer("L-BFGS-B", "gradient", peers.l_bfgs_b, bounded=True),
        Peer("SLSQP", "gradient", peers.slsqp, dense=True, **_ONLY_BOUNDED),
        Peer("TNC", "gradient", peers.tnc, **_ONLY_BOUNDED),
        Peer("CG_DESCENT", "gradient", peers.cg_descent, "pycgdescent"),
        Peer("fides", "gradient", peers.fides_trust_region, "fides", dense=True, bounded=True),
        Peer(
            "fides-hessian",
            "hessian",
            peers.fides_trust_region,
            "fides",
            dense=True,
            **_ONLY_BOUNDED,
        ),
        Peer("trust-exact", "hessian", peers.trust_exact, dense=True),
        Peer("TRU", "hessian", peers.galahad_tru, "galahad-optrove", dense=True),
        Peer("Newton-CG", "products", peers.newton_cg),
        Peer("trust-krylov", "products", peers.trust_krylov),
    )
}
