"""Fit public data through each client, with conictr and with the client's own default."""

import argparse
import sys
import warnings

from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from ..output import progress, table
from .fits import FITS

SAME = 1e-6  # values within this, or this share of a thousandth of their size, are as low


def excess(ours, default):
    """Return by how much conictr ends above the default, or 0 if the two are as low."""
    gap = ours.value - default.value
    return 0.0 if abs(gap) <= SAME * max(1.0, 1e-3 * abs(default.value)) else gap


def summary(name, pairs):
    gaps = [excess(*pair) for pair in pairs]
    ratio = float(gmean([ours.calls / default.calls for ours, default in pairs]))
    higher = sum(not gap <= 0.0 for gap in gaps)
    return [name, len(pairs), sum(gap < 0.0 for gap in gaps), higher, ratio]


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m benchmarks.clients", description=__doc__)
    parser.add_argument("--clients", nargs="+", default=list(FITS), choices=list(FITS))
    clients = parser.parse_args(arguments).clients
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        outcomes = {
            client: {name: (fit(True), fit(False)) for name, fit in FITS[client].items()}
            for client in progress(clients, "clients")
        }
    rows = [
        [client, name, ours.calls, default.calls, f"{excess(ours, default):.2g}"]
        for client, fits in outcomes.items()
        for name, (ours, default) in fits.items()
    ]
    table("Each fit", ["Client", "Fit", "Calls", "Default's", "Ends above it by"], rows)
    pairs = {client: list(fits.values()) for client, fits in outcomes.items()}
    pairs["All"] = [pair for some in pairs.values() for pair in some]
    header = ["Client", "Fits", "Ends lower", "Ends higher", "Calls ÷ default's"]
    table("Each client", header, [summary(*item) for item in pairs.items()])
    return 0


if __name__ == "__main__":
    sys.exit(main())
