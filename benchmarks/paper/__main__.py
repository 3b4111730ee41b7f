"""Reproduce the tables of Salahi (2016), or check the subproblem solvers at length."""

import argparse
import sys

from threadpoolctl import threadpool_limits

from ..timing import precompile
from . import million, tables, verify
from .published import TABLES


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("command", nargs="?", default="tables", choices=["tables", "verify", "million"])
    add("--tables", type=int, nargs="+", default=list(TABLES), choices=list(TABLES))
    add("--instances", type=int, default=10, help="tables: instances a row")
    add("--sdp-seconds", type=float, default=30, help="tables: time for each SOCP/SDP row; 0 skips")
    add("--count", type=int, default=4000, help="verify: small instances")
    add("--n", type=int, default=10**6, help="million: the order")
    add("--seconds", type=float, default=30, help="million: time for repeats")
    options = parser.parse_args(arguments)
    if min(options.instances, options.count, options.n) < 1:
        parser.error("--instances, --count and --n must be positive")

    precompile("subproblem")
    with threadpool_limits(1):
        if options.command == "verify":
            return 0 if verify.run(options.count) else 1
        if options.command == "million":
            million.run(options.n, options.seconds)
        else:
            tables.run(options.tables, options.instances, options.sdp_seconds)
    return 0


if __name__ == "__main__":
    sys.exit(main())
