"""A client is imported only when it is used."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
import sys
import conictr
conictr.adapters.fmin, conictr.adapters.gaussian_process
print([name for name in ("ase", "sklearn", "statsmodels", "scipy.stats") if name in sys.modules])
sys.modules["ase"] = None
try:
    conictr.adapters.ase
except ImportError as error:
    print(error)
"""


def test_no_client_is_imported_and_a_missing_one_is_named():
    root = Path(__file__).parents[2]
    lines = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=root, text=True).split("\n")
    assert lines[0] == "[]"
    assert "pip install 'conictr[ase]'" in lines[1]
