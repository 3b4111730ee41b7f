"""What the commands share: arguments that choose problems, solvers and conictr's options."""

import ast
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from typing import Any

from .. import problems
from ..counting import Mode
from ..output import remark
from ..problems import Problem
from ..solvers import PEERS, Conictr, Solver

LARGE_SETS = ("large", "applied", "bounded-large", "active")
BOUNDED_SETS = ("bounded", "bounded-large", "active")
# Past this size, forming a dense Hessian at every step takes minutes, and soon all the memory.
LARGEST_HESSIAN = 1200
DEFAULT_SETS: dict[Mode, tuple[str, ...]] = {
    "gradient": ("small", "everyday"),
    "hessian": ("small", "everyday"),
    "products": ("large", "applied"),
}
# conictr's modes: what it is given, and the sets on which that mode is the one it picks.
MODES: dict[str, tuple[Mode, tuple[str, ...]]] = {
    "dense": ("gradient", ("small", "everyday")),
    "limited-memory": ("gradient", ("large", "applied")),
    "hessian": ("hessian", ("small", "everyday")),
    "products": ("products", ("large", "applied")),
}


def add_sets(
    parser: ArgumentParser, help: str = "", check: Callable[[str], str] | None = None
) -> None:
    """Add the positional names of sets. By default any of `problems.SETS` will do."""
    help = help or ", ".join(problems.SETS)
    parser.add_argument("sets", nargs="*", type=check or set_name, metavar="SET", help=help)


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--option",
        dest="options",
        type=option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option for conictr, such as model=bfgs or maxcor=20; may be repeated",
    )


def add_match(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--match", type=re.compile, default="", metavar="REGEX", help="only problems so named"
    )


def add_perturb(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--perturb",
        type=int,
        default=0,
        metavar="K",
        help="replace each start by K others, about 1%% away, to tell a gain from luck",
    )


def add_modes(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--modes", nargs="+", choices=MODES, default=list(MODES), help="default: all"
    )


def option(text: str) -> tuple[str, Any]:
    """Parse NAME=VALUE. A value that is no Python literal is a string."""
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    try:
        return name, ast.literal_eval(value)
    except (SyntaxError, ValueError):
        return name, value


def set_name(text: str) -> str:
    if text not in problems.SETS:
        raise ArgumentTypeError(f"{text!r} is no command, and none of {', '.join(problems.SETS)}")
    return text


def solver_name(text: str) -> str:
    """Check a peer's name, or "conictr" with options of its own after a colon."""
    if text not in PEERS:
        if text.partition(":")[0] != "conictr":
            raise ArgumentTypeError(f"{text!r} is none of conictr, {', '.join(PEERS)}")
        _own_options(text)
    return text


def _own_options(name: str) -> dict[str, Any]:
    return dict(option(text) for text in name.partition(":")[2].split(",") if text)


def load(name: str, arguments: Namespace, mode: str = "gradient") -> list[Problem]:
    """The chosen problems of a set. None, and a remark, if what the set needs is not there."""
    try:
        chosen = [
            problem for problem in problems.load(name) if arguments.match.search(problem.name)
        ]
    except (FileNotFoundError, ModuleNotFoundError) as reason:
        remark(f"Skipping the {name} set: {reason}")
        return []
    if mode == "hessian":
        if too_large := sum(problem.n > LARGEST_HESSIAN for problem in chosen):
            remark(f"Skipping {too_large} of the {name} set: too large for a dense Hessian")
        chosen = [problem for problem in chosen if problem.n <= LARGEST_HESSIAN]
    if seeds := range(getattr(arguments, "perturb", 0)):
        return [problems.perturbed(problem, seed) for seed in seeds for problem in chosen]
    return chosen


def peer_names(set_name: str, mode: Mode, *, outside_scipy: bool) -> list[str]:
    """The peers that compete on a set in a mode.

    Where SciPy has none, those outside it stand in, and failing them L-BFGS-B with the gradient.
    """
    able = [
        peer
        for peer in PEERS.values()
        if peer.mode == mode
        and (peer.bounded if set_name in BOUNDED_SETS else peer.unbounded)
        and not (peer.dense and set_name in LARGE_SETS)
    ]
    chosen = [peer for peer in able if outside_scipy or peer.package == "scipy"] or able
    return [peer.name for peer in chosen] or ["L-BFGS-B"]


def solvers(names: Sequence[str], mode: Mode, arguments: Namespace) -> list[Solver]:
    """The named solvers. A peer that is not installed is left out, with a remark."""
    chosen: list[Solver] = []
    for name in dict.fromkeys(names):
        if name not in PEERS:
            chosen.append(Conictr(name, mode, dict(arguments.options) | _own_options(name)))
        elif PEERS[name].version:
            chosen.append(PEERS[name])
        else:
            remark(
                f"Skipping {name}: {PEERS[name].package} is not installed (pip install '.[peers]')"
            )
    return chosen
