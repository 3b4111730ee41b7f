"""These runs are small, and both forms give the same bits, so only a batch's test compiles."""

import pytest

from conictr._jit import switch


@pytest.fixture(autouse=True, scope="package")
def _as_python(request):
    if request.config.getoption("--both-forms") or switch.form != switch.AUTO:
        yield
        return
    with switch.forced(switch.PYTHON):
        yield
