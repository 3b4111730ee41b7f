"""Count true and false verdicts on random problems whose least value is known exactly.

The generator is in benchmarks/problems/planted. A seed gives a problem of 1 to 1,000 variables, its
bounds, units, start and noise, the derivatives that are given, and whether the run is repeated from
its answer. Options are the defaults, but for a declared noise and limited memory. SciPy's methods
get the gradient if there is one, and SLSQP sits out the largest problems.

A run is right if it succeeds within 1e-4 of the least value, in units where 0.5 is a standard
error, plus 300 times the noise. `verdicts --help` explains the other outcomes. The ratio of calls
is the geometric mean over the problems where both are right.

To look at one seed:
  problem = benchmarks.problems.planted.draw(seed)
  conictr.minimize(problem.fun, problem.x0, **problem.keywords)
  benchmarks.planted_runs.attempt(seed)

examples:
  python -m benchmarks planted --first 50000 --count 10000
  python -m benchmarks planted --only conictr --modes values --match 'clean.*entropy' --each
"""

from argparse import ArgumentParser, Namespace
from collections import Counter, defaultdict
from collections.abc import Sequence

from ..comparison import mean_ratio
from ..outcomes import Outcome
from ..output import Cell, progress, table
from ..planted_runs import PEERS, Run, attempt
from ..problems import planted
from . import selection

METHODS = ("conictr", *PEERS)
OUTCOMES = [outcome for outcome in Outcome if outcome is not Outcome.ELSEWHERE]
HEADER = ["Runs", "Right, %", *(outcome.value.capitalize() for outcome in OUTCOMES[1:])]

Runs = dict[str, Run]  # of one seed, by method


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=500, help="of seeds, before any filter")
    parser.add_argument("--seeds", type=int, nargs="+", help="these, in place of a range")
    parser.add_argument("--only", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--modes", nargs="+", choices=planted.MODES, default=planted.MODES)
    selection.add_options(parser)
    selection.add_match(parser)
    parser.add_argument("--each", action="store_true", help="describe the first solver's misses")


def run(arguments: Namespace) -> None:
    first, options = arguments.only[0], dict(arguments.options)
    seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.count)
    groups: dict[str, list[Runs]] = defaultdict(list)
    misses = []
    for seed in progress(seeds, "planted"):
        problem = planted.draw(seed)
        if problem.mode not in arguments.modes or not arguments.match.search(str(problem)):
            continue
        n = problem.x0.size
        able = [name for name in arguments.only if name != "SLSQP" or n <= planted.LARGEST_DENSE]
        runs = {method: attempt(problem, method, options) for method in able}
        size = f"n = {n:,}" if n >= planted.LARGEST_DENSE else "n ≤ 12"
        for group in "all", problem.mode, problem.noise_kind, size, *["restart"] * problem.restart:
            groups[group].append(runs)
        if first in runs and runs[first].outcome is not Outcome.RIGHT:
            misses.append((seed, str(problem), runs[first]))

    order = [*planted.MODES, *planted.NOISES, "restart", "n ≤ 12", "n = 50", "n = 1,000"]
    header = [*HEADER, "Calls ÷ L-BFGS-B's"]
    rows = ([group, *_row(groups[group], first)] for group in order if groups[group])
    table(f"{first} by kind", ["Kind", *header], rows)
    rows = ([method, *_row(groups["all"], method)] for method in arguments.only)
    table("Planted problems", ["Solver", *header], rows)
    _list(first, misses, arguments.each)


def _row(group: Sequence[Runs], method: str) -> list[Cell]:
    count = Counter(runs[method].outcome for runs in group if method in runs)
    right = [
        {name: run.calls for name, run in runs.items() if run.outcome is Outcome.RIGHT}
        for runs in group
    ]
    return [
        count.total(),
        f"{100 * count[Outcome.RIGHT] / max(count.total(), 1):.2f}",
        *(count[outcome] for outcome in OUTCOMES[1:]),
        mean_ratio((calls.get(method), calls.get("L-BFGS-B")) for calls in right),
    ]


def _list(method: str, misses: Sequence[tuple[int, str, Run]], in_full: bool) -> None:
    for outcome in OUTCOMES:
        own = [miss for miss in misses if miss[2].outcome is outcome]
        if own:
            print(f"{method}, {outcome.value}:", *(seed for seed, _, _ in own), end="\n\n")
        for seed, problem, (_, calls, excess, message) in own if in_full else ():
            print(f"- {seed}: {problem}\n  {excess:.2g} left after {calls} calls. {message[:90]}\n")
