"""Whatever befalls Numba, in its import or in a compile, conictr goes on working."""

import signal

import numpy as np
import pytest

from conictr._jit import cache, interrupts, jitable, kernel, switch
from tests.jit.processes import python

START = """
import signal, sys, conictr
from conictr._jit import kernel, switch
from conictr._blas import dot
import numpy as np
signal.signal(signal.SIGINT, signal.default_int_handler)
@kernel
def square(x): return dot(x, x)
def run():
    with switch.forced(switch.COMPILED):
        print(square(np.full(9, 2.0)), square.compiled)
"""
BATCH = """
many = conictr.minimize_many(fun, [[0.0], [3.0]])
print(many.success.all(), many.compiled)
"""
WARNING = "goes on in Python"


@pytest.fixture
def handled():
    """A signal whose handler raises an ordinary exception, as a time limit's does."""

    def handler(number, frame):
        raise TimeoutError

    before = signal.signal(signal.SIGINT, handler)
    yield signal.SIGINT
    assert signal.signal(signal.SIGINT, before) is handler


def test_a_handler_waits_for_the_end_of_the_outermost_block(handled):
    def work():
        with interrupts.held():
            with interrupts.held():
                signal.raise_signal(handled)
            done.append(True)

    done = []
    with pytest.raises(TimeoutError):
        work()
    assert done


def test_ctrl_c_in_the_import_of_numba_is_raised_and_the_next_call_compiles():
    code = """
def interrupt(event, args):
    if event == "import" and args[0] == "numba.core.typing":
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
try:
    run()
except KeyboardInterrupt:
    print("interrupted")
run()
"""
    printed, logged = python(START + code)
    assert printed.split() == ["interrupted", "36.0", "True"]
    assert WARNING not in logged


@pytest.mark.parametrize("place", ["read", "write"])
def test_an_interrupt_leaves_the_compiler_between_two_functions(handled, monkeypatch, place):
    def interrupt(*args):
        monkeypatch.undo()
        signal.raise_signal(handled)

    inner = jitable(lambda x: x + 1.0)
    outer = kernel(lambda x: 2.0 * inner(x))
    monkeypatch.setattr(cache, place, interrupt)
    with switch.forced(switch.COMPILED):
        with pytest.raises(TimeoutError):
            outer(1.0)
        assert not outer.compiled
        assert (outer(1.0), outer.compiled, switch.FAILURES) == (4.0, True, [])


def test_kernels_that_do_not_compile_run_as_python_with_one_warning(caplog):
    never, only_for_floats = kernel(lambda x: len(f"{x:g}")), kernel(lambda x: x + x)
    with switch.forced(switch.COMPILED):
        assert [never(0.25), never(0.5)] == [4, 3]
        assert only_for_floats(1.0) == 2.0
        assert only_for_floats.target(np.float16(1.5)) == 3.0
    assert (len(switch.FAILURES), caplog.text.count(WARNING)) == (2, 1)
    switch.FAILURES.clear()


def test_runs_and_batches_go_on_where_numba_does_not_load():
    code = """
class Broken:
    def find_spec(self, name, *rest):
        if name == "numba":
            raise AttributeError("as under a NumPy that is too new")
sys.meta_path.insert(0, Broken())
switch.START = switch.COLD_START = switch.PER_BYTE = 0
fun = lambda x: (x[0] - 1) ** 2
run()
"""
    printed, logged = python(START + code + BATCH)
    assert (printed.split(), logged.count(WARNING)) == (["36.0", "False", "True", "False"], 1)


def test_a_numba_without_its_private_names_compiles_kernels_and_leaves_batches_to_python():
    code = """
import numba, numba.core.caching, numba.core.datamodel.models
fun = numba.njit("f8(f8[::1])")(lambda x: (x[0] - 1) ** 2)
numba.version_info = numba.version_info._replace(short=(9, 9))
del numba.core.caching.NullCache, numba.core.datamodel.models.TupleModel
run()
switch._set_form(switch.PYTHON)
"""
    printed, logged = python(START + code + BATCH)
    assert (printed.split(), logged.count(WARNING)) == (["36.0", "True", "True", "False"], 1)
