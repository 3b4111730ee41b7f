"""Measure what the conic term is worth, in every mode and by kind of problem.

conictr runs with conic=True and with conic=False, all else equal. The ratio is the geometric mean
of the conic model's evaluations ÷ the quadratic's, over the problems that both solve.

Each mode runs on the sets where conictr picks it, and with second derivatives on the far set too.
"""

from argparse import ArgumentParser, Namespace

from ..comparison import compare
from ..output import table
from . import selection

CONIC, QUADRATIC = "conictr:conic=True", "conictr:conic=False"


def add_arguments(parser: ArgumentParser) -> None:
    selection.add_sets(parser, "in place of each mode's own")
    selection.add_modes(parser)
    selection.add_options(parser)
    selection.add_match(parser)
    selection.add_perturb(parser)


def run(arguments: Namespace) -> None:
    for title in arguments.modes:
        mode, sets = selection.MODES[title]
        solvers = selection.solvers([CONIC, QUADRATIC], mode, arguments)
        rows = []
        for name in arguments.sets or (sets if mode == "gradient" else (*sets, "far")):
            if not (problems := selection.load(name, arguments, mode)):
                continue
            whole = compare(problems, solvers, f"{title}, {name}")
            for kind, part in {"**all**": whole, **whole.split(lambda p: p.kind)}.items():
                solved = part.solved(CONIC), part.solved(QUADRATIC)
                rows.append([name, kind, len(part.problems), *solved, part.ratio(CONIC, QUADRATIC)])
        header = [
            "Set",
            "Kind",
            "Problems",
            "Conic solves",
            "Quadratic solves",
            "Conic ÷ quadratic",
        ]
        table(f"The conic term in {title} mode", header, rows)
