"""Reproduce Tables 1 to 4, with SciPy's eigsh on the same matrices as the yardstick."""

from functools import partial
from statistics import fmean, geometric_mean
from time import perf_counter

from scipy.sparse.linalg import eigsh

from conictr.subproblem import solve_ctrs

from .. import output, timing
from . import reference
from .generator import BETA
from .published import NEWTON, TABLES

RACE_SECONDS = 0.1  # for each instance


def leftmost(A):
    return eigsh(A, 1, which="SA", tol=1e-10)


def run(numbers, instances, sdp_seconds):
    for method in ("auto", "dinkelbach"):  # compile
        solve_ctrs(*TABLES[1].instance(100, 0), method=method)
    ratios = [ratio for number in numbers for ratio in _newton_table(number, instances)]
    print(f"auto ÷ eigsh: geometric mean {geometric_mean(ratios):.2f}, worst {max(ratios):.2f}\n")
    if 1 in numbers and sdp_seconds > 0:
        _sdp_table(instances, sdp_seconds)
    print(
        "Times and products are means over the instances. Errors, against an independent reference,"
        "\nand |F(α*)| are the worst. The paper's figures are from another machine, in MATLAB."
    )


def _newton_table(number, instances):
    """Print one table, and return each row's ratio of the times of auto and eigsh."""
    table, lines, ratios = TABLES[number], [], []
    for row in output.progress(table.rows, f"Table {number}"):
        runs = [_measure(*table.instance(row.n, seed)) for seed in range(instances)]
        mean = {key: fmean(run[key] for run in runs) for key in runs[0]}
        worst = {key: f"{max(run[key] for run in runs):.0e}" for key in runs[0]}
        ratios.append(mean["auto"] / mean["eigsh"])
        line = {
            "n": row.n,
            "auto, ms": 1e3 * mean["auto"],
            "eigsh, ms": 1e3 * mean["eigsh"],
            "ratio": ratios[-1],
            "products": round(mean["products"]),
            "auto error": worst["auto error"],
            "Newton, ms": 1e3 * mean["newton"],
            "Newton error": worst["newton error"],
            "abs F(α*)": worst["F"],
            "paper, ms": 1e3 * row.seconds,
            "paper abs F(α*)": row.F and f"{row.F:.1e}",
        }
        lines.append(list(line.values()))
    title = f"Table {number}: densities {table.density1} and {table.density2}"
    output.table(title + ", c = a" * table.c_is_a, list(line), lines)
    return ratios


def _measure(A, c, a):
    calls = {
        "auto": partial(solve_ctrs, A, c, a, BETA),
        "newton": partial(solve_ctrs, A, c, a, BETA, method="dinkelbach", **NEWTON),
        "eigsh": partial(leftmost, A),
    }
    auto, newton, exact = calls["auto"](), calls["newton"](), reference.ctrs_value(A, c, a, BETA)
    timed = {name: partial(timing.elapsed, call) for name, call in calls.items()}
    return timing.race(timed, RACE_SECONDS) | {
        "products": auto.nit,
        "auto error": _error(auto, exact),
        "newton error": _error(newton, exact),
        "F": abs(newton.history[-1, 1]),
    }


def _error(result, exact):
    return abs(result.fun / exact - 1) if result.success else float("inf")


def _sdp_table(instances, budget):
    """Give each row `budget` seconds, and stop before a row in which no instance would fit."""
    table, lines, expected = TABLES[1], [], 0.0
    solve_ctrs(*table.instance(10, 0), method="sdp")  # import cvxpy
    stop = "The SOCP/SDP column ran on every row."
    for row in output.progress(table.rows, "SOCP/SDP"):
        if expected * row.n**3 > budget:
            stop = (
                f"The SOCP/SDP column stops before n = {row.n}, where one instance would take about"
                f" {expected * row.n**3:.0f} s. Raise --sdp-seconds to go on."
            )
            break
        times, errors = [], []
        while len(times) < instances and sum(times) + max(times, default=0.0) <= budget:
            A, c, a = table.instance(row.n, len(times))
            start = perf_counter()
            result = solve_ctrs(A, c, a, BETA, method="sdp")
            times.append(perf_counter() - start)
            errors.append(_error(result, reference.ctrs_value(A, c, a, BETA)))
        expected = fmean(times) / row.n**3
        ours = [row.n, len(times), fmean(times), f"{max(errors):.0e}"]
        lines.append([*ours, row.sdp_seconds, f"{row.sdp_accuracy:.1e}"])
    header = ["n", "instances", "seconds", "error", "paper, seconds", "paper accuracy"]
    output.table("Table 1: SOCP/SDP", header, lines)
    print(stop, end="\n\n")
