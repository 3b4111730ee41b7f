"""Check every method against the oracle, on more instances than the tests have time for."""

from collections import defaultdict

from conictr.subproblem import solve_ctrs, solve_etrs

from .. import output
from . import degenerate, oracle, unusual

# The relative errors that the documentation promises.
PROMISED = {"direct": 1e-8, "krylov": 1e-7, "dinkelbach": 1e-7, "sdp": 1e-4}
# Past the size at which the Krylov method's subspace can be the whole space.
MIDDLE_ORDER = 120
LARGE_ORDER = 1500


def run(count):
    """Print the worst errors, and return whether every solve kept its promise."""
    records = defaultdict(list)

    def check(label, method, result, exact, A, c, a, beta):
        error = oracle.error(result.fun, exact, A, c, beta)
        violation = oracle.violation(result.x, a, 1 - beta)
        right = result.success and error <= PROMISED[method] and violation <= 1e-14
        records[label, method].append((not right, error, violation, result.nit))

    def check_ctrs(label, methods, A, c, a, beta):
        exact = oracle.ctrs_value(A.toarray() if hasattr(A, "toarray") else A, c, a, beta)
        for method in methods:
            check(label, method, solve_ctrs(A, c, a, beta, method=method), exact, A, c, a, beta)

    for seed in output.progress(range(count), "small"):
        A, c, a, beta = degenerate.instance(seed)
        check_ctrs("n ≤ 10", list(PROMISED)[: 4 if seed % 5 == 0 else 3], A, c, a, beta)
        if seed % 2 == 0:
            exact = oracle.etrs_value(A, c, a, 1 - beta)
            for method in ("direct", "krylov"):
                result = solve_etrs(A, c, a, 1 - beta, method=method)
                check("n ≤ 10, solve_etrs", method, result, exact, A, c, a, beta)
        if seed % 10 == 0:
            instance = degenerate.instance(seed, n=MIDDLE_ORDER)
            check_ctrs(f"n = {MIDDLE_ORDER}", ["direct", "krylov", "dinkelbach"], *instance)
    for kind in output.progress(unusual.KINDS, "large"):
        for seed in range(max(1, count // 2000)):
            instance = unusual.instance(kind, LARGE_ORDER, seed)
            check_ctrs(f"n = {LARGE_ORDER}, {kind}", ["krylov"], *instance)

    lines = []
    for key, runs in records.items():
        wrong, errors, violations, iterations = zip(*runs, strict=True)
        worst = f"{max(errors):.0e}", f"{max(violations):.0e}", max(iterations)
        lines.append([*key, len(runs), int(sum(wrong)), *worst])
    header = ["instances", "method", "count", "wrong", "worst error", "infeasibility", "most nit"]
    output.table("Against the oracle", header, lines)
    return not any(run[0] for runs in records.values() for run in runs)
