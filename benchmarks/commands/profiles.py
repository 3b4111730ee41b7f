"""Draw performance profiles of the evaluations, with a panel for each mode and set.

A solver's curve gives, for each factor τ, the share of the problems that it solves within τ times
the cheapest solver's cost (Dolan and Moré, 2002). Its left end is how often it is the cheapest, and
it rises towards the share that it solves at all. Every installed peer takes part.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..comparison import Comparison, compare
from ..output import remark
from ..problems import Array
from ..solvers import PEERS
from . import selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LARGEST_FACTOR = 32
DASHES = ("--", "-.", ":", (0, (6, 1)))  # so that no curve is told by colour alone


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--output", type=Path, default="build/profiles.png", help="default: %(default)s"
    )
    selection.add_modes(parser)
    selection.add_options(parser)
    selection.add_match(parser)
    selection.add_perturb(parser)


def run(arguments: Namespace) -> None:
    from matplotlib.figure import Figure

    rows = len(arguments.modes)
    figure = Figure(figsize=(9, 0.4 + 2.8 * rows), layout="constrained")
    panels = figure.subplots(rows, 2, squeeze=False)
    for title, row in zip(arguments.modes, panels, strict=True):
        mode, sets = selection.MODES[title]
        for name, axes in zip(sets, row, strict=True):
            if not (problems := selection.load(name, arguments)):
                axes.remove()
                continue
            names = ["conictr", *selection.peer_names(name, mode, outside_scipy=True)]
            heading = f"{title.capitalize()} mode, {name} set ({len(problems)})"
            _draw(axes, compare(problems, selection.solvers(names, mode, arguments), heading))
            axes.set_title(heading, fontsize="medium")
    figure.supxlabel("τ: evaluations ÷ the cheapest solver's")
    figure.supylabel("Share of the problems solved within τ")
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.output, dpi=110)
    remark(f"Wrote {arguments.output}")


def factors(comparison: Comparison) -> dict[str, Array]:
    """Each solver's costs ÷ the cheapest solver's, ascending, on the problems that it solves."""
    costs = np.array(list(comparison.costs.values()), dtype=float)  # None becomes NaN
    ratios = costs / np.fmin.reduce(costs)
    return {
        name: np.sort(row[~np.isnan(row)])
        for name, row in zip(comparison.costs, ratios, strict=True)
    }


def _draw(axes: "Axes", comparison: Comparison) -> None:
    for name, ratios in factors(comparison).items():
        tau = np.unique([1, *ratios, LARGEST_FACTOR])
        share = np.searchsorted(ratios, tau, side="right") / len(comparison.problems)
        if name in PEERS:
            index = list(PEERS).index(name)
            style = {"color": f"C{index}", "linestyle": DASHES[index % len(DASHES)]}
        else:
            style = {"color": "black", "linewidth": 2, "zorder": 3}
        axes.step(tau, share, where="post", label=name, **style)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, LARGEST_FACTOR), ylim=(0, 1.02))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
