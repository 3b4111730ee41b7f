"""Measure conictr beside its peers. With no command, run `evaluations`.

Each command prints Markdown, and its --help gives the method.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

COMMANDS = (
    "evaluations",
    "conic",
    "profiles",
    "nist",
    "curves",
    "likelihoods",
    "spoilt",
    "defaults",
    "bill",
    "verdicts",
    "planted",
    "stray",
    "steps",
    "clock",
    "fitting",
    "startup",
    "scaling",
    "crossover",
)

# Threads change the order of sums, and with it the counts, and they make times incomparable.
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
}


def main(argv: Sequence[str]) -> None:
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=raw
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"benchmarks.commands.{name}")
        summary = module.__doc__.partition("\n")[0]
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, formatter_class=raw
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if not argv or argv[0] not in (*COMMANDS, "-h", "--help"):
        argv = ["evaluations", *argv]
    arguments = parser.parse_args(argv)
    arguments.run(arguments)


if __name__ == "__main__":
    os.environ.update(ONE_THREAD)  # before NumPy is first imported
    main(sys.argv[1:])
