"""Compiled code is cached on disk, never goes stale, and allocates nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import conictr
from conictr._jit import kernel

PACKAGE = Path(conictr.__file__).parent

COUNT_COMPILATIONS = """
from numba.core import event
from scipy.optimize import rosen, rosen_der
import conictr
with event.install_recorder("numba:compile") as recorder:
    assert conictr.minimize(rosen, [-1.2, 1], jac=rosen_der).success
    assert conictr.minimize(rosen, [-1.2, 1]).success
print(len(recorder.buffer))
"""


def python(code, folder, **environment):
    command = [sys.executable, "-B", "-c", code]
    environment = {**os.environ, **environment}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


@pytest.fixture
def miniature(tmp_path):
    """A package with the real decorators, and a kernel whose callee is in another file."""
    package = tmp_path / "miniature"
    package.mkdir()
    shutil.copy(PACKAGE / "_jit.py", package)
    (package / "callee.py").write_text("from ._jit import *\n@jitable\ndef g(): return 1\n")
    (package / "__init__.py").write_text("from .callee import *\n@kernel\ndef f(): return g()\n")
    return package


def test_a_second_process_compiles_nothing():
    python(COUNT_COMPILATIONS, PACKAGE.parent)
    assert python(COUNT_COMPILATIONS, PACKAGE.parent) == "0"


def test_a_change_to_a_callee_in_another_file_retires_the_cache(miniature):
    code = "from miniature import f; print(f(), sum(f.stats.cache_hits.values()))"
    assert [python(code, miniature.parent) for _ in range(2)] == ["1 0", "1 1"]
    callee = miniature / "callee.py"
    callee.write_text(callee.read_text().replace("return 1", "return 2"))
    assert python(code, miniature.parent) == "2 0"


def test_kernels_work_where_no_cache_can_be_written(miniature):
    blocked = miniature / "__pycache__"
    blocked.touch()  # a file where each folder should be stops root too
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert python("from miniature import f; print(f())", miniature.parent, **places) == "1"


def test_a_kernel_that_allocates_does_not_compile():
    with pytest.raises(numba.NumbaError, match="NRT"):
        kernel(lambda n: np.empty(n).size)(3)
