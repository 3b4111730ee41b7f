"""Kernels choose their own form, as for a user: that compiles only what the tests make worth it."""

import pytest

from conictr._jit import switch
from tests.forms import both_forms


def pytest_addoption(parser):
    text = "run each call of a kernel as Python and compiled, and compare the bits"
    parser.addoption("--both-forms", action="store_true", help=text)


@pytest.fixture(autouse=True)
def _compare_forms_on_request(request):
    if request.config.getoption("--both-forms"):
        with both_forms():
            yield
    else:
        yield


@pytest.fixture
def compiled():
    """For a test of memory: only compiled kernels allocate nothing."""
    with switch.forced(switch.COMPILED):
        yield
