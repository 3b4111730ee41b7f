"""Count true and false verdicts on inputs that tempt a solver into a wrong one.

The families are in benchmarks/problems/traps. Each draw is run with default options, with a
gradient and without, free and in a box, and is judged by an answer that was found in another way.

  right            success at the least value, to six digits or as far as rounding allows; or
                   failure, where there is no minimizer or the gradient is wrong
  false success    success at no minimizer
  false failure    failure at a minimizer
  honest failure   failure at no minimizer, though there is one
  other minimizer  success at a true minimizer, but a higher one or one many basins away
  raised           an exception came out, mostly the objective's, from a point far away
  cut off          no end within 10,000 calls
  left the box     an evaluation outside the bounds

BFGS takes no bounds, and Nelder-Mead and Powell no gradient, so they make only some of the runs.

examples:
  python -m benchmarks verdicts
  python -m benchmarks verdicts --only conictr --each --match 'narrow valley|values/box'
  python -m benchmarks verdicts --only conictr --draws 12
"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from statistics import median_low

from ..outcomes import Outcome, attempt
from ..output import Cell, progress, table
from ..problems import traps
from ..problems.traps import Form
from ..whole_runs import End
from . import selection

METHODS = ("conictr", "BFGS", "L-BFGS-B", "SLSQP", "TNC", "Nelder-Mead", "Powell")

Run = tuple[Form, Outcome, End]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        nargs="+",
        choices=METHODS,
        default=METHODS,
        metavar="SOLVER",
        help=", ".join(METHODS),
    )
    parser.add_argument("--draws", type=int, default=traps.DRAWS, help="from each family")
    selection.add_options(parser)
    selection.add_match(parser)
    parser.add_argument("--each", action="store_true", help="list the first solver's misses")


def run(arguments: Namespace) -> None:
    found, options = arguments.match.search, dict(arguments.options)
    forms = [form for form in traps.load(arguments.draws) if found(form.name) or found(form.kind)]
    runs = {
        method: [(form, *attempt(form, method, options)) for form in progress(able, method)]
        for method in arguments.only
        if (able := [form for form in forms if _takes(method, form)])
    }
    if not runs:
        return
    first, its_runs = next(iter(runs.items()))
    if arguments.each:
        table(
            f"What {first} misses",
            ["Run", "Outcome", "Calls", "Message"],
            (
                [form.name, outcome.value, end.calls, end.message]
                for form, outcome, end in its_runs
                if outcome is not Outcome.RIGHT
            ),
        )
    header = ["Runs", *(outcome.value.capitalize() for outcome in Outcome), "Median calls"]
    kinds = {kind: [run for run in its_runs if run[0].kind == kind] for kind in traps.FAMILIES}
    for title, label, groups in (f"{first} by kind", "Kind", kinds), ("Verdicts", "Solver", runs):
        rows = ([name, *_counts(group)] for name, group in groups.items() if group)
        table(title, [label, *header], rows)


def _takes(method: str, form: Form) -> bool:
    if method == "BFGS":
        return form.bounds is None
    return not (form.gradient and method in ("Nelder-Mead", "Powell"))


def _counts(runs: Sequence[Run]) -> list[Cell]:
    count = Counter(outcome for _, outcome, _ in runs)
    calls = median_low(end.calls for _, _, end in runs)
    return [len(runs), *(count[outcome] for outcome in Outcome), calls]
