"""The subproblem solvers: time, products with A, and memory."""

from benchmarks.paper import degenerate, generator, unusual
from benchmarks.paper.published import NEWTON, TABLES
from benchmarks.timing import precompile
from conictr.subproblem import solve_ctrs, solve_etrs


class Dense:
    params = ([3, 40, 300],)
    param_names = ("n",)

    def setup(self, n):
        precompile("subproblem")
        self.A, self.c, self.a, _ = degenerate.instance(0, "indefinite", "random", n)
        solve_ctrs(self.A, self.c, self.a)

    def time_ctrs(self, n):
        solve_ctrs(self.A, self.c, self.a)

    def time_etrs(self, n):
        solve_etrs(self.A, self.c, self.a, 0.0)


class Paper:
    """The last row of each table."""

    params = (list(TABLES),)
    param_names = ("table",)

    def setup(self, table):
        precompile("subproblem")
        self.data = TABLES[table].instance(TABLES[table].rows[-1].n, seed=0)
        self.result = solve_ctrs(*self.data)

    def time_auto(self, table):
        solve_ctrs(*self.data)

    def time_dinkelbach(self, table):
        solve_ctrs(*self.data, method="dinkelbach", **NEWTON)

    def track_products(self, table):
        return self.result.nit

    track_products.unit = "products"


class Unusual:
    params = (unusual.KINDS,)
    param_names = ("kind",)

    def track_products(self, kind):
        return solve_ctrs(*unusual.instance(kind, 2000, seed=0), method="krylov").nit

    track_products.unit = "products"


class Semidefinite:
    timeout = 300

    def setup(self):
        self.data = TABLES[1].instance(50, seed=0)
        try:
            solve_ctrs(*self.data, method="sdp")
        except ImportError:
            raise NotImplementedError("cvxpy is not installed") from None

    def time_sdp(self):
        solve_ctrs(*self.data, method="sdp")


class Million:
    timeout = 300

    def setup(self):
        self.data = generator.instance(10**6, 1e-5, 0.01, seed=0)

    def peakmem_auto(self):
        solve_ctrs(*self.data)
