"""Count the force calls of ConicOptimizer and of ASE's optimizers on the same structures."""

import argparse
import math
import sys
import warnings

import numpy as np
from ase.optimize import BFGS, FIRE, LBFGS, BFGSLineSearch, GPMin
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from conictr.adapters.ase import ConicOptimizer

from ..output import progress, table
from .calculators import Counted
from .structures import STRUCTURES

OPTIMIZERS = {
    "conictr": ConicOptimizer,
    "BFGS": BFGS,
    "LBFGS": LBFGS,
    "BFGSLineSearch": BFGSLineSearch,
    "FIRE": FIRE,
    "GPMin": GPMin,
}
RIVALS = ("BFGS", "LBFGS", "BFGSLineSearch")  # "best" is the best of these on each structure
MOST_CALLS = 300
GP_ROWS = 2500  # GPMin factors a matrix with a row for each force of each call, and is stopped here
SAME_MINIMUM = 0.02  # eV


def relax(name, system, fmax, noises, seed):
    """Return the force calls, whether they met `fmax`, and the last energy without noise.

    A run that fails counts as all the calls that it was allowed.
    """
    atoms = getattr(system, "atoms", system)
    counted = atoms.calc = Counted(atoms.calc, *noises, seed)
    limit = GP_ROWS // (3 * len(system)) if name == "GPMin" else MOST_CALLS
    converged = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            for converged in OPTIMIZERS[name](system, logfile=None).irun(fmax, limit):
                if converged or len(counted.calls) >= limit:
                    break
        except RuntimeError:  # a line search has failed
            pass
    calls = len(counted.calls) if converged else limit
    return calls, bool(converged), counted.inner.get_potential_energy(atoms)


def report(names, runs, title):
    """Print the calls on each structure, then ratios. ">" marks a count with a failed run."""
    calls = {key: gmean([count for count, _, _ in each]) for key, each in runs.items()}
    structures = list(dict.fromkeys(structure for structure, _ in runs))
    best = {s: min(calls[s, name] for name in RIVALS) for s in structures}

    def cell(structure, name):
        failed = not all(met for _, met, _ in runs[structure, name])
        return ">" * failed + f"{calls[structure, name]:.0f}"

    def ends(name, sign):
        """Count the runs that met fmax at a higher (or lower) minimum than BFGS's."""
        pairs = (p for s in structures for p in zip(runs[s, name], runs[s, "BFGS"], strict=True))
        return sum(a[1] and b[1] and sign * (a[2] - b[2]) > SAME_MINIMUM for a, b in pairs)

    rows = [[s, *(cell(s, name) for name in names)] for s in structures]
    ratios = [gmean([calls[s, name] / best[s] for s in structures]) for name in names]
    rows.append(["÷ the best", *(f"{ratio:.2f}" for ratio in ratios)])
    rows.append(["Ends higher, lower", *(f"{ends(name, 1)}, {ends(name, -1)}" for name in names)])
    table(title, ["Structure", *names], rows)


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.atoms", description=__doc__)
    add = parser.add_argument
    add("--fmax", type=float, default=0.01, help="eV/Å")
    add("--seeds", type=int, default=2, help="starts for each structure")
    add("--noise", type=float, nargs=2, default=[0.0, 0.0], metavar=("ENERGY", "FORCE"))
    add("--structures", nargs="+", default=list(STRUCTURES), choices=list(STRUCTURES))
    others = [name for name in OPTIMIZERS if name not in ("conictr", *RIVALS)]
    add("--also", nargs="*", default=others, choices=others, help="beside the three rivals")
    options = parser.parse_args(arguments)
    if not (options.seeds > 0 and 0.0 < options.fmax < math.inf and np.min(options.noise) >= 0.0):
        parser.error("--seeds and --fmax must be positive, and --noise not negative")

    names = ["conictr", *RIVALS, *options.also]
    with threadpool_limits(1):
        runs = {
            (structure, name): [
                relax(name, STRUCTURES[structure](seed), options.fmax, options.noise, seed)
                for seed in range(options.seeds)
            ]
            for structure in progress(options.structures, "structures")
            for name in names
        }
    report(names, runs, f"Force calls to reach {options.fmax} eV/Å")
    return 0


if __name__ == "__main__":
    sys.exit(main())
