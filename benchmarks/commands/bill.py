"""Count every call of whole runs with default options, with and without a gradient and noise.

A level says what the solver is given: "values" alone or the "gradient" too, then the noise in f as
a share of the whole fall, then that in g as a share of ‖g(x0)‖∞. The noise is uniform, is a hash of
x, and is not declared. The set "noisy" has noise of its own, and no levels: ODE fits at solve_ivp's
default tolerances, values printed to six digits, a float32 network and a SARIMAX likelihood.

"Left" is the share of the fall that a run leaves, found by polishing its answer on the clean
function. A run is right if it succeeds and leaves at most 300 times the noise, or 1e-8 if there is
none. Calls and ratios are geometric means over all runs, right or not.

Any run is cut off, as a failure, at 3,000 calls with a gradient and 1,000(n + 1) without. With
--all, Powell, Nelder-Mead and iminuit's MIGRAD run for n ≤ 50, and COBYQA, whose own work is slow,
for n ≤ 12. The peers' bills are cached; conictr is always run.

examples:
  python -m benchmarks bill                         every level, beside L-BFGS-B
  python -m benchmarks bill --quick                 one draw of each family, and n ≤ 30
  python -m benchmarks bill everyday fits --levels values --all
  python -m benchmarks bill fits --levels values,1e-7 --alone --each
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from statistics import geometric_mean, median

from .. import whole_runs
from ..bill import LEVELS, Bill, Case, as_it_is, at_level
from ..comparison import mean_ratio
from ..output import Cell, progress, remark, table
from ..problems import SETS, Problem, noisy
from . import selection

# For each peer that needs no gradient and is slow, the largest n that it is run on.
SLOW = {"Powell": 50, "Nelder-Mead": 50, "COBYQA": 12, "MIGRAD": 50}
QUICK_SIZE = 30


def add_arguments(parser: ArgumentParser) -> None:
    selection.add_sets(parser, "default: everyday fits noisy", _set_name)
    parser.add_argument(
        "--levels", nargs="+", choices=LEVELS, metavar="LEVEL", help=" ".join(LEVELS)
    )
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--all", action="store_true", help="add the slow peers on clean values")
    who.add_argument("--alone", action="store_true", help="run no peers")
    parser.add_argument(
        "--quick", action="store_true", help="only the first draws of small problems"
    )
    selection.add_options(parser)
    selection.add_match(parser)
    parser.add_argument("--each", action="store_true", help="list conictr's runs, wrong ones first")


def _set_name(text: str) -> str:
    if text not in (*SETS, "noisy"):
        raise ArgumentTypeError(f"{text!r} is none of {', '.join(SETS)}, noisy")
    return text


def run(arguments: Namespace) -> None:
    options = dict(arguments.options)
    for name in arguments.sets or ["everyday", "fits", "noisy"]:
        rows, clean_bills = [], {}
        for label, cases in _groups(name, arguments):
            ours = [case.bill("conictr", options) for case in progress(cases, label)]
            clean = []
            for case, bill in zip(cases, ours, strict=True):
                key = case.problem.name, case.objective.gradient
                if key not in clean_bills:
                    clean_bills[key] = case.clean().bill("conictr", options) if case.noise else bill
                clean.append(clean_bills[key])
            peers = {peer: _bills(peer, cases) for peer in _peers(label, cases[0], arguments)}
            rows.append([label, "conictr", *_summary(ours), None, _ratio(ours, clean)])
            rows += (
                ["", peer, *_summary([*filter(None, bills)]), _ratio(ours, bills), None]
                for peer, bills in peers.items()
                if any(bills)
            )
            if arguments.each:
                _each(f"{name.capitalize()} set, {label}", cases, ours, clean, peers)
        if rows:
            header = ["Case", "Solver", "Runs", "Right, %", "Median left", "Most left", "Calls"]
            ratios = ["conictr's ÷ its", "÷ its clean calls"]
            table(f"The bill on the {name} set", [*header, *ratios], rows)


def _groups(name: str, arguments: Namespace) -> Iterator[tuple[str, list[Case]]]:
    """The cases of each row."""

    def chosen(problem: Problem) -> bool:
        quick = problem.name.endswith("/0") and problem.n <= QUICK_SIZE
        return bool(arguments.match.search(problem.name)) and (quick or not arguments.quick)

    if name != "noisy":
        if problems := list(filter(chosen, selection.load(name, arguments))):
            for label in arguments.levels or LEVELS:
                yield label, [at_level(problem, LEVELS[label]) for problem in problems]
        return
    try:
        cases = [as_it_is(objective) for objective in noisy.load() if chosen(objective.clean)]
    except ModuleNotFoundError as reason:
        remark(f"Skipping the noisy set: {reason}")
        return
    for kind in dict.fromkeys(case.problem.kind for case in cases):
        yield kind, [case for case in cases if case.problem.kind == kind]


def _peers(label: str, case: Case, arguments: Namespace) -> Iterator[str]:
    if arguments.alone:
        return
    yield "L-BFGS-B"
    if label == "gradient" and case.problem.bounds is None:
        yield "BFGS"
    if label == "values":
        yield "SLSQP"
        for peer in SLOW if arguments.all else ():
            if whole_runs.offers(peer, bounded=case.problem.bounds is not None):
                yield peer
            else:
                remark(f"Skipping {peer}: it is not installed, or is not run with bounds")


def _bills(peer: str, cases: list[Case]) -> list[Bill | None]:
    return [
        case.bill(peer) if case.problem.n <= SLOW.get(peer, case.problem.n) else None
        for case in progress(cases, peer)
    ]


def _summary(bills: list[Bill]) -> list[Cell]:
    left = [bill.left for bill in bills]
    return [
        len(bills),
        round(100 * sum(bill.right for bill in bills) / len(bills)),
        f"{median(left):.0e}",
        f"{max(left):.0e}",
        geometric_mean(bill.calls for bill in bills),
    ]


def _ratio(bills: list[Bill], others: list[Bill | None]) -> float | None:
    return mean_ratio((a.calls, b and b.calls) for a, b in zip(bills, others, strict=True))


def _each(
    title: str,
    cases: list[Case],
    ours: list[Bill],
    clean: list[Bill],
    peers: dict[str, list[Bill | None]],
) -> None:
    runs = sorted(
        zip(cases, ours, clean, *peers.values(), strict=True), key=lambda run: run[1].right
    )
    table(
        title,
        ["Problem", "n", "Right", "Noise", "Left", "Calls", "Clean", *peers, "Message"],
        (
            [
                case.problem.name,
                case.problem.n,
                "yes" if bill.right else "no",
                f"{case.noise:.0e}",
                f"{bill.left:.0e}",
                *(other and other.calls for other in (bill, *others)),
                bill.message,
            ]
            for case, bill, *others in runs
        ),
    )
