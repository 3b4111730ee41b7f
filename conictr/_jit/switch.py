"""Which form of a kernel runs: Python, until it has cost what compiling would.

Nobody knows how long a process will go on. To rent until the rent has reached the price, and then
to buy, never costs more than twice the better choice. There are two prices. All kernels together
must pay for starting Numba, and each for its own compilation, unless the cache holds it.
"""

import contextlib
import functools
import gc
import importlib
import inspect
import logging
import math
import os
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any, TypeVar

from conictr._jit import cache, interpreted, interrupts

# Seconds as Python, before Numba is imported to load kernels from the cache. And the seconds that
# this takes, which is the most that any threshold loses. A low one loses less in a loop of fits.
START, IMPORT = 0.1, 0.5
COLD_START = 1.5  # seconds to import it and compile a first, trivial kernel
# Seconds to compile, for each byte of a kernel's code and its callees', and for each of their loops
# over vectors, which the compiler unrolls and vectorizes wherever they are named.
PER_BYTE, PER_LOOP = 2e-4, 0.07
YOUNG_OBJECTS = 100_000  # between two collections of garbage: some tens of megabytes
LARGE = 1_000_000  # entries in a call's arrays: one Python loop over them costs more than IMPORT
SMALL = 1_000  # with fewer entries a call is short, even if it is cubic, and is left to finish

AUTO, PYTHON, COMPILED = "auto", "python", "compiled"

KERNELS: list["Kernel"] = []
FAILURES: list[str] = []  # what Numba could not do

Result = TypeVar("Result")

_lock = threading.RLock()
_declarations: list[Callable[[Any], None]] = []
_compiler: Any = None
_spent = 0.0  # seconds, in the Python forms of all kernels


def _form_from_environment() -> str:
    with contextlib.suppress(ValueError):  # Numba ignores what is no integer
        if int(os.environ.get("NUMBA_DISABLE_JIT", "0")):
            return PYTHON
    name = os.environ.get("CONICTR_KERNELS") or AUTO
    if name not in (AUTO, PYTHON, COMPILED):
        raise ValueError(f"CONICTR_KERNELS must be 'auto', 'python' or 'compiled', not {name!r}.")
    return name


form = _form_from_environment()


@contextlib.contextmanager
def forced(name: str) -> Iterator[None]:
    """Run kernels in one form for a while, in all threads. What has been compiled stays so."""
    before = form
    _set_form(name)
    try:
        yield
    finally:
        _set_form(before)


def _set_form(name: str) -> None:
    global form
    form = name
    _rebind({id(kernel.target): kernel for kernel in KERNELS})
    for kernel in KERNELS:
        kernel.target = kernel.choose


def _rebind(replacements: dict[int, Any]) -> None:
    """Replace objects, given by their `id`, among the globals of the package's modules."""
    for name, module in list(sys.modules.items()):
        if name.startswith("conictr."):
            scope = getattr(module, "__dict__", {})
            for key, value in list(scope.items()):
                if id(value) in replacements:
                    scope[key] = replacements[id(value)]


def declare(declaration: Callable[[Any], None]) -> None:
    """Call a function with the module `compiler`, as soon as that is loaded."""
    with _lock:
        if _compiler is None:
            _declarations.append(declaration)
        else:
            declaration(_compiler)


def compiler() -> Any:
    """Return the module `compiler`, with every jitable declared. This imports Numba."""
    global _compiler
    if _compiler is None:
        with interrupts.held():
            module = importlib.import_module("conictr._jit.compiler")
            with _lock:
                while _declarations:
                    _declarations[-1](module)
                    _declarations.pop()
                _compiler = module
    return _compiler


def attempt(work: Callable[[], Result]) -> Result | None:
    """Have Numba do something. If it cannot, return None, and warn if that is its first failure.

    Numba is first needed in the midst of a run, which a broken one must not end.
    """
    with interrupts.held(), _fewer_collections():
        try:
            return work()
        except Exception as error:
            FAILURES.append(f"{type(error).__name__}: {error}")
            if len(FAILURES) == 1:
                logging.getLogger("conictr").warning(
                    "conictr goes on in Python, and slowly, since Numba does not load or does not "
                    "compile. %s",
                    FAILURES[0],
                )
            return None


@contextlib.contextmanager
def _fewer_collections() -> Iterator[None]:
    """Numba makes millions of objects, and keeps most of those from its start."""
    first, *others = gc.get_threshold()
    if not 0 < first < YOUNG_OBJECTS:  # the user's choice, or another thread is here
        yield
        return
    gc.set_threshold(YOUNG_OBJECTS, *others)
    try:
        yield
    finally:
        gc.set_threshold(first, *others)


@functools.cache
def _can_compile() -> bool:
    return bool(attempt(lambda: compiler().is_enabled()))


class Kernel:
    """A function with two forms.

    Once compiled, it puts the compiled form in its own place throughout the package, so that
    nothing stands between that and its callers.
    """

    def __init__(self, function: Any, checked: bool = True) -> None:
        functools.update_wrapper(self, function)
        self.function, self.checked = function, checked
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.spent = 0.0  # seconds, as Python
        self.compiled = self.failed = False
        self.target: Callable[..., Any] = self.choose
        self._dispatcher: Any = None
        interpreted.SOURCES[self] = function
        KERNELS.append(self)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if keywords:
            bound = inspect.signature(self.function).bind(*args, **keywords)
            bound.apply_defaults()
            args = bound.args
        return self.target(*args)

    @property
    def dispatcher(self) -> Any:
        """Numba's form of the function, which compiles at its first call."""
        if self._dispatcher is None:
            made = compiler().dispatcher(self.function, self.name)
            with _lock:
                interpreted.SOURCES[made] = self.function
                self._dispatcher = self._dispatcher or made
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What compiled callers see."""
        return self.dispatcher._numba_type_

    @property
    def stats(self) -> Any:
        """Numba's count of what was loaded and what was compiled."""
        return self.dispatcher.stats

    @functools.cached_property
    def python(self) -> interpreted.PythonForm | None:
        """The Python form, if there is one."""
        try:
            return interpreted.PythonForm(self.function)
        except interpreted.NoPythonForm:
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self.name,)

    def __repr__(self) -> str:
        return f"<kernel {self.name}>"

    def choose(self, *args: Any) -> Any:
        """Run one call as Python, or else switch."""
        while self.python is not None:
            if not self._must_compile():
                try:
                    return self._interpret(self.python, args)
                except interpreted.Overrun:
                    continue
            elif target := attempt(lambda: self._switch(args)):
                return target(*args)
            else:
                self.failed = True
        with interrupts.held():
            target = self._switch(args)
        return target(*args)

    def _switch(self, args: tuple[Any, ...]) -> Any:
        """Compile for these arguments, and put the result in the kernel's place."""
        global _spent
        prepare = compiler().checked if self.checked else compiler().unchecked
        target = prepare(self.dispatcher, args)
        if self.checked and self.python is not None:
            vars(target)["_compile_for_args"] = self._for_other_types
        interpreted.SOURCES[target] = self.function
        self.compiled, self.target = True, target
        _spent = max(_spent, COLD_START)  # Numba has started, so no other kernel need pay for that
        _rebind({id(self): target})
        return target

    def _for_other_types(self, *args: Any) -> Any:
        """Numba calls this for types that it has no code for, and then calls what it returns."""
        numbas = type(self.dispatcher)._compile_for_args
        if not self.failed and (code := attempt(lambda: numbas(self.dispatcher, *args))):
            return code
        self.failed = True
        return self.choose

    def _must_compile(self) -> bool:
        return (form == COMPILED or (form == AUTO and self.compiled)) and self._may_compile()

    def _may_compile(self) -> bool:
        return not self.failed and _can_compile()

    def _interpret(self, python: interpreted.PythonForm, args: tuple[Any, ...]) -> Any:
        """Run as Python, or raise `Overrun` with the arrays as they were.

        The sizes do not tell a cubic kernel from a linear one. So a call that uses up the rent is
        undone, to be repeated in compiled form.
        """
        global _spent
        arrays: list[Any] = []
        unboxed = [interpreted.unbox(arg, arrays) for arg in args]
        entries = sum([array.size for array in arrays])
        allowance = self._allowance(python) if form == AUTO else math.inf
        if allowance <= 0.0 or (entries >= LARGE and form == AUTO):
            if self._may_compile():
                self.compiled = True
                raise interpreted.Overrun
            allowance = math.inf
        begin = perf_counter()
        saved, deadline = [], math.inf
        if entries >= SMALL and allowance < math.inf:
            saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
            deadline = begin + allowance
        try:
            return python.run(unboxed, deadline)
        except interpreted.Overrun:
            for array, copy in saved:
                array[...] = copy
            raise
        finally:
            elapsed = perf_counter() - begin
            self.spent += elapsed
            _spent += elapsed

    def _allowance(self, python: interpreted.PythonForm) -> float:
        """Return the seconds that this kernel may yet spend as Python before it is asked again."""
        if _compiler is None and _spent < START:
            return START - _spent
        if self._is_cached or (self._dispatcher and self._dispatcher.overloads):
            return 0.0  # an earlier process has paid, or a kernel that calls this one
        price = PER_BYTE * python.length + PER_LOOP * python.loops
        first = 0.0 if _compiler is not None else IMPORT
        return max(COLD_START - _spent, first + price - self.spent)

    @functools.cached_property
    def _is_cached(self) -> bool:
        # Only Numba knows if the files suit its version and this processor. Without any, don't ask.
        return (
            cache.holds(self.name)
            and _can_compile()
            and bool(attempt(lambda: compiler().is_cached(self.name)))
        )
