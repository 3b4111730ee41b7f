"""Kernels choose their own form, as for a user: that compiles only what the tests make worth it."""

import os
import zlib

import pytest

from conictr._jit import switch
from tests.forms import both_forms


def pytest_addoption(parser):
    text = "run each call of a kernel as Python and compiled, and compare the bits"
    parser.addoption("--both-forms", action="store_true", help=text)


@pytest.fixture(autouse=True, scope="session")
def _compile_in_turn(tmp_path_factory):
    """A worker of xdist waits for a kernel that another is compiling, and then finds it cached."""
    if "PYTEST_XDIST_WORKER" not in os.environ or os.name != "posix" or not switch.compiler().KNOWN:
        yield
        return
    import fcntl

    entry, shared = switch.compiler().linking.Entry, tmp_path_factory.getbasetemp().parent
    compile_now = entry.compile

    def compile_in_turn(self, signature):
        key = zlib.crc32(f"{self.__module__} {self.__qualname__} {signature}".encode())
        with open(shared / f"{key}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            try:
                return compile_now(self, signature)
            finally:
                fcntl.flock(lock, fcntl.LOCK_UN)  # a forked child may keep the file open

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(entry, "compile", compile_in_turn)
        yield


@pytest.fixture(autouse=True)
def _compare_forms_on_request(request):
    if request.config.getoption("--both-forms"):
        with both_forms():
            yield
    else:
        yield


@pytest.fixture(autouse=True)
def _every_kernel_compiles(monkeypatch):
    """For a user, one that does not is only slow."""
    monkeypatch.setattr(switch, "FAILURES", failures := [])
    yield
    assert not failures


@pytest.fixture
def compiled():
    """For a test of memory: only compiled kernels allocate nothing."""
    with switch.forced(switch.COMPILED):
        yield
