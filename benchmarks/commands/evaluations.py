"""Count the evaluations that conictr and its peers need.

The harness counts from outside, by the rule in benchmarks/counting.py. A ratio is the geometric
mean, over the problems that both solve, of the row's cost ÷ the column's. A change of 2% is noise.
The peers' costs are cached; conictr is always run.

examples:
  python -m benchmarks                              small CUTEst and everyday, beside SciPy
  python -m benchmarks large applied --all          limited memory, beside every peer
  python -m benchmarks bounded bounded-large active with bounds
  python -m benchmarks --mode hessian --by-kind
  python -m benchmarks small --only conictr conictr:model=bfgs BFGS --perturb 3
  python -m benchmarks small --match PALMER --each
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import get_args

from ..comparison import Comparison, compare, mean_ratio
from ..counting import Mode
from ..output import table
from ..problems import Problem
from . import selection


def add_arguments(parser: ArgumentParser) -> None:
    selection.add_sets(parser)
    parser.add_argument(
        "--mode", choices=get_args(Mode), default="gradient", help="the derivatives given"
    )
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--all", action="store_true", help="add conic=False and peers outside SciPy")
    who.add_argument(
        "--only",
        nargs="+",
        type=selection.solver_name,
        metavar="SOLVER",
        help="these solvers: peers, conictr, or conictr:NAME=VALUE,...",
    )
    selection.add_options(parser)
    selection.add_match(parser)
    selection.add_perturb(parser)
    parser.add_argument("--by-kind", action="store_true", help="give the ratios by kind of problem")
    parser.add_argument("--each", action="store_true", help="list every problem, worst first")


def run(arguments: Namespace) -> None:
    mode = arguments.mode
    for name in arguments.sets or selection.DEFAULT_SETS[mode]:
        ours = ["conictr", "conictr:conic=False"] if arguments.all else ["conictr"]
        peers = selection.peer_names(name, mode, outside_scipy=arguments.all)
        solvers = selection.solvers(arguments.only or ours + peers, mode, arguments)
        problems = selection.load(name, arguments, mode)
        if not (problems and solvers):
            continue
        title = f"{name.capitalize()} set, {mode} mode"
        comparison = compare(problems, solvers, title)
        if arguments.each:
            _each(f"{title}: every problem", comparison)
        _summary(title, comparison)
        if arguments.by_kind:
            _breakdown(title, comparison, "Kind", lambda problem: problem.kind)
        if arguments.perturb:
            _breakdown(title, comparison, "Seed", lambda problem: problem.name.rpartition("~")[2])


def _summary(title: str, comparison: Comparison) -> None:
    _, *others = names = list(comparison.costs)
    table(
        title,
        ["Solver", f"Solved of {len(comparison.problems)}", *(f"÷ {other}" for other in others)],
        (
            [name, comparison.solved(name), *(comparison.ratio(name, other) for other in others)]
            for name in names
        ),
    )


def _breakdown(
    title: str, comparison: Comparison, heading: str, label: Callable[[Problem], str]
) -> None:
    first, *others = comparison.costs
    table(
        f"{title}: {first} by {heading.lower()}",
        [heading, "Problems", "Solved", *(f"÷ {other}" for other in others)],
        (
            [name, len(part.problems), part.solved(first), *(part.ratio(first, o) for o in others)]
            for name, part in comparison.split(label).items()
        ),
    )


def _each(title: str, comparison: Comparison) -> None:
    rows = []
    for problem, first, *others in zip(
        comparison.problems, *comparison.costs.values(), strict=True
    ):
        best = min(filter(None, others), default=None)
        rows.append([problem.name, problem.n, first, *others, mean_ratio([(first, best)])])
    rows.sort(key=lambda row: (row[2] is not None, -(row[-1] or 0)))
    table(title, ["Problem", "n", *comparison.costs, "First ÷ best other"], rows)
