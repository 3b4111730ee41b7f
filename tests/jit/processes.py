"""Fresh interpreters, for what happens once in a process."""

import os
import subprocess
import sys
from pathlib import Path

import conictr

PACKAGE = Path(conictr.__file__).parent
SETTINGS = ("CONICTR_KERNELS", "NUMBA_DISABLE_JIT")


def python(code, folder=PACKAGE.parent, **settings):
    """Run code with warnings as errors, and return what it wrote to its two streams."""
    environment = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    environment |= {name: str(value) for name, value in settings.items()}
    command = [sys.executable, "-B", "-W", "error", "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr.strip()
