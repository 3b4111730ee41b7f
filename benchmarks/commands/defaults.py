"""Compare whole runs with default options on both sides, the cost of stopping included.

The ratio is the geometric mean of conictr's calls of the objective ÷ the peer's, over the problems
where both report success and end equally low: within 1e-6·max(1, |f|) of each other. "Lower" and
"higher" count where conictr ends beyond that margin, whatever either reports. A run that evaluates
outside the box is no success.
"""

from argparse import ArgumentParser, Namespace

from ..comparison import mean_ratio
from ..output import Cell, progress, table
from ..verdicts import METHODS, Verdict, verdict
from . import selection

MARGIN = 1e-6


def add_arguments(parser: ArgumentParser) -> None:
    selection.add_sets(parser)
    parser.add_argument("--mode", choices=METHODS, default="gradient", help="the derivatives given")
    parser.add_argument("--peers", nargs="+", metavar="METHOD", help="SciPy's methods to run")
    selection.add_options(parser)
    selection.add_match(parser)
    selection.add_perturb(parser)
    parser.add_argument("--each", action="store_true", help="list conictr's runs that fail")


def run(arguments: Namespace) -> None:
    mode, options = arguments.mode, dict(arguments.options)
    for name in arguments.sets or ["small", "everyday"]:
        if not (problems := selection.load(name, arguments, mode)):
            continue
        # No method of SciPy's takes second derivatives and also keeps to a box.
        first_order = mode == "differences" or name in selection.BOUNDED_SETS
        usual = "gradient" if first_order else mode
        peers = arguments.peers or selection.peer_names(name, usual, outside_scipy=False)
        ours, *theirs = (
            [verdict(problem, method, mode, options) for problem in progress(problems, method)]
            for method in ("conictr", *peers)
        )
        title = f"{name.capitalize()} set, {mode} mode, default options"
        header = ["Solver", f"Successes of {len(problems)}", "Both succeed, equally low"]
        table(
            title,
            [*header, "conictr's calls ÷ its", "conictr lower", "conictr higher"],
            [
                ["conictr", sum(end.success for end in ours), None, None, None, None],
                *([peer, *_beside(ours, ends)] for peer, ends in zip(peers, theirs, strict=True)),
            ],
        )
        if arguments.each:
            table(
                f"{title}: conictr's failures",
                ["Problem", "f", "Calls", "Message"],
                (
                    [problem.name, f"{end.f:.7g}", end.calls, end.message]
                    for problem, end in zip(problems, ours, strict=True)
                    if not end.success
                ),
            )


def _beside(ours: list[Verdict], theirs: list[Verdict]) -> list[Cell]:
    pairs = list(zip(ours, theirs, strict=True))
    level = [
        (a.calls, b.calls)
        for a, b in pairs
        if a.success and b.success and not _lower(a, b) and not _lower(b, a)
    ]
    return [
        sum(end.success for end in theirs),
        len(level),
        mean_ratio(level),
        sum(_lower(a, b) for a, b in pairs),
        sum(_lower(b, a) for a, b in pairs),
    ]


def _lower(end: Verdict, other: Verdict) -> bool:
    return end.f + MARGIN * max(1, abs(end.f)) < other.f
