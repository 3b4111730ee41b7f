"""What the commands `curves` and `likelihoods` share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from statistics import geometric_mean

from ..outcomes import Outcome
from ..output import Cell, progress, table
from ..problems.terms import Fit
from ..term_runs import ON_THE_SUM, OURS, PEERS, Run, attempt, ratio, tally
from . import selection

MODES = ("values", "jacobian", "bounds", "bounds+jacobian")
ONLY_IN = {"leastsq": MODES[:2], "BHHH": ["jacobian"]}
HEADER = ["Solver", "Runs", "Right", "Other minimizer", "False success", "Failure", "Mean calls"]
HEADER += ["Calls ÷ peer's", "Jacobians ÷ peer's", "Calls ÷ on the sum"]


def add_arguments(parser: ArgumentParser, draws: int) -> None:
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--draws", type=int, default=draws, help="from each family")
    parser.add_argument(
        "--modes", nargs="+", choices=MODES, default=MODES[:3], help="default: the first three"
    )
    parser.add_argument(
        "--only", nargs="*", choices=[*OURS, *PEERS], default=list(OURS), help="beside the peer"
    )
    selection.add_options(parser)
    selection.add_match(parser)
    parser.add_argument("--each", action="store_true", help="list the first solver's misses")
    parser.add_argument("--by-family", action="store_true", help="for the first solver")


def seeds(arguments: Namespace) -> range:
    return range(arguments.first, arguments.first + arguments.draws)


def compete(
    arguments: Namespace, title: str, fits: Sequence[Fit], mode: str, peer: str
) -> dict[str, list[Run]]:
    """Run the chosen solvers and the peer on the chosen fits, and print the details asked for."""
    fits, options = [f for f in fits if arguments.match.search(f.name)], dict(arguments.options)
    runs = {
        solver: [attempt(fit, solver, "jacobian" in mode, options) for fit in progress(fits, title)]
        for solver in dict.fromkeys([*arguments.only, peer])
        if mode in ONLY_IN.get(solver, MODES)
    }
    first = next(iter(runs))
    if arguments.each:
        misses = (
            [fit.name, run.outcome.value, run.calls, other.outcome.value, run.message[:70]]
            for fit, run, other in zip(fits, runs[first], runs[peer], strict=True)
            if run.outcome is not Outcome.RIGHT
        )
        table(f"{title}: what {first} misses", ["Fit", "Outcome", "Calls", peer, "Message"], misses)
    if arguments.by_family:
        families = [fit.name.partition("/")[0] for fit in fits]
        lines = []
        for family in dict.fromkeys(families):
            own = [i for i, name in enumerate(families) if name == family]
            part = {solver: [its[i] for i in own] for solver, its in runs.items()}
            lines.append([family, *rows(part, peer)[0]])
        table(f"{title}, by family", ["Family", *HEADER], lines)
    return runs


def rows(runs: dict[str, list[Run]], peer: str) -> list[list[Cell]]:
    """A row under `HEADER` for each solver."""
    return [
        [
            solver,
            len(its),
            *tally(its),
            geometric_mean(max(run.calls, 1) for run in its) if its else None,
            ratio(its, runs[peer]),
            ratio(its, runs[peer], "jacobians"),
            ratio(its, runs[ON_THE_SUM]) if ON_THE_SUM in runs else None,
        ]
        for solver, its in runs.items()
    ]
