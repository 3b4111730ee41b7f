"""The runs behind the checkpoints of format 1, which every release must be able to resume.

``python -m tests.data.format_1`` wrote the files. They are frozen: a new format gets new files.
"""

from pathlib import Path

from scipy.optimize import rosen, rosen_der

import conictr

X0 = [-1.2, 1.0, -1.2, 1.0]
OPTIONS = {
    "dense": {"jac": rosen_der, "history": True},
    "limited": {"jac": rosen_der, "model": "l-bfgs", "maxcor": 5},
}
ITERATIONS = 20


def path(name: str) -> Path:
    return Path(__file__).with_name(f"format_1_{name}.npz")


if __name__ == "__main__":
    for name, options in OPTIONS.items():
        path(name).unlink(missing_ok=True)
        conictr.minimize(rosen, X0, maxiter=ITERATIONS, checkpoint=path(name), **options)
