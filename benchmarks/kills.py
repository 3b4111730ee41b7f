"""Kill checkpointed runs at random moments, and check that they resume to the same bits.

Each run saves after every evaluation. It is forked, sent SIGKILL after a random delay, and started
again. Most of its time goes to writing, so most kills fall in mid-write. The kills are shared among
the models and the sources of derivatives. This needs a POSIX system.
"""

import argparse
import itertools
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import conictr

from .__main__ import ONE_THREAD

X0 = [-1.2, 1.0, 0.7]
MODES: list[dict[str, Any]] = [
    {"jac": rosen_der},
    {"jac": rosen_der, "model": "l-bfgs"},
    {},
    {"jac": rosen_der, "hess": rosen_hess},
    {"jac": rosen_der, "hessp": rosen_hess_prod},
    {"jac": rosen_der, "model": "bfgs"},
]
LONGEST_DELAY = 0.01  # seconds from a randomly chosen evaluation: a few saves


def in_fresh_process(folder: Path, kills: int) -> dict[str, int]:
    """Return `trials` from a process without threads, which alone is safe to fork."""
    command = [sys.executable, "-m", __name__, f"--kills={kills}", f"--folder={folder}"]
    root = Path(__file__).parents[1]
    return json.loads(subprocess.check_output(command, cwd=root, env=os.environ | ONE_THREAD))


def trials(folder: Path, kills: int) -> dict[str, int]:
    """Finish runs until there have been this many kills, and count what went wrong."""
    rng = np.random.default_rng(0)
    outcome = {"runs": 0, "kills": 0, "different": 0, "most_repeated": 0}
    each = math.ceil(kills / len(MODES))
    for options in itertools.cycle(MODES):
        if outcome["kills"] >= kills:
            break
        path = folder / f"{outcome['runs']}.npz"
        expected = conictr.minimize(rosen, X0, history=True, **options)
        seen: set[bytes] = set()
        for life in itertools.count():
            moment = rng.integers(expected.nfev // each + 1), rng.uniform(0, LONGEST_DELAY)
            points, result = _life(path, options, moment if life < each else None)
            repeated = sum(point in seen for point in points)
            outcome["most_repeated"] = max(outcome["most_repeated"], repeated)
            seen.update(points)
            if result is not None:
                break
            outcome["kills"] += 1
        outcome["runs"] += 1
        outcome["different"] += result != _bits(expected)
    return outcome


def _life(
    path: Path, options: dict[str, Any], moment: tuple[Any, float] | None
) -> tuple[list[bytes], bytes | None]:
    """Return the points that one process evaluated, and its result unless it was killed first.

    The `moment` of the kill is a number of evaluations and then a delay, or None to spare it.
    """
    reader, writer = os.pipe()
    answer = path.with_suffix(".result")

    def fun(x: np.ndarray) -> float:
        os.write(writer, x.tobytes())
        return rosen(x)

    if (child := os.fork()) == 0:
        try:
            saving = {"checkpoint": path, "checkpoint_interval": 0 if moment else math.inf}
            answer.write_bytes(_bits(conictr.minimize(fun, X0, history=True, **saving, **options)))
            os._exit(0)
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
    os.close(writer)
    with open(reader, "rb") as log:
        size = np.array(X0).nbytes
        logged = log.read((moment[0] + 1) * size if moment else -1)
        if moment:
            time.sleep(moment[1])
            os.kill(child, signal.SIGKILL)
        logged += log.read()
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    points = [logged[first : first + size] for first in range(0, len(logged), size)]
    if code > 0:
        raise RuntimeError(f"The run could not resume from {path}.")
    return points, answer.read_bytes() if code == 0 else None


def _bits(result: Any) -> bytes:
    arrays = [result.x, result.fun, result.jac, result.nfev, result.get("nhev", 0), result.status]
    return b"".join(np.asarray(a).tobytes() for a in [*arrays, *result.history.values()])


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.kills", description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--folder", help="for the checkpoints; by default a temporary one")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        print(json.dumps(trials(Path(folder), arguments.kills)))


if __name__ == "__main__":
    main()
