"""Watch a run as a table, and draw it. Give a folder to keep the picture in.

python examples/watching.py docs/images
"""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from scipy.optimize import rosen, rosen_der

import conictr

result = conictr.minimize(rosen, [-1.2, 1.0], jac=rosen_der, disp=True, history=True)

figure = Figure(figsize=(11, 3.3), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[4, 3])
conictr.plot.path(result, rosen, ax=left).set_title("Path on Rosenbrock's function")
conictr.plot.convergence(result, ax=right).set_title("Convergence")

with tempfile.TemporaryDirectory() as scratch:
    figure.savefig(Path(sys.argv[1] if len(sys.argv) > 1 else scratch, "run.png"), dpi=120)
