"""Compile each function once, and make machine code only of what Python calls.

Left to itself, Numba links all of a function's callees into it, optimizes the whole and emits it,
and does so again at each level of a tree of calls. Here a function becomes a *part*: its own LLVM
code, and a list of the parts that it calls. An *entry* links a tree of parts, each of them once,
behind a wrapper for Python. Parts are cached too, so a kernel and a batch driver share them even
across processes. Only conictr's functions go this way.
"""

import hashlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, compile_result
from numba.core.registry import CPUDispatcher

from conictr._jit.frontend import PlainCompiler


def _address(function: Callable[..., Any]) -> str | None:
    """Return the name by which another process finds a function of the package, if there is one."""
    name = f"{function.__module__}:{function.__qualname__}"
    try:
        return name if name.startswith("conictr.") and _find(name) is function else None
    except (AttributeError, ValueError):  # a closure or a lambda
        return None


def _find(name: str) -> Any:
    return inspect.unwrap(pkgutil.resolve_name(name))


class _Part(JITCodeLibrary):
    """The code of one function, which is neither linked nor emitted."""

    origin: tuple[str, Any] | None = None  # the function's address and the types of its arguments
    symbol = ""
    _shared_module: Any

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:
            module = self._shared_module = self.link(lambda part: True)[0]
            module.get_function(self.symbol).linkage = "linkonce_odr"
        return self._shared_module

    def link(self, takes: Callable[["_Part"], bool]) -> tuple[Any, list["_Part"]]:
        """Return one module with this part and what it calls, and the parts that are left out."""
        parts, seen = [self], {self}
        left: list[_Part] = []
        foreign: list[Any] = []  # what Numba has compiled for itself
        for part in parts:
            for library in part._linking_libraries:
                if library not in seen:
                    seen.add(library)
                    is_part = isinstance(library, _Part)
                    (foreign if not is_part else parts if takes(library) else left).append(library)
        module = self._final_module.clone()
        for part in parts[1:]:
            module.link_in(part._final_module, preserve=True)
        for library in foreign:  # last, since the linker takes only what is called by then
            module.link_in(library._get_module_for_linking(), preserve=True)
        # What is private may lose its unused arguments, and is dropped once it is inlined. Were it
        # only internal, it would keep its name, and stand in for the original in later modules.
        for function in module.functions:
            if not function.is_declaration and function.name != self.symbol:
                function.linkage = "private"
        return module, left


class _PartCompiler(PlainCompiler):
    """Numba's pipeline, for a function that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        part = state.library = _Part(state.targetctx.codegen(), function.__qualname__)
        if name := _address(function):
            part.origin = name, tuple(state.args)
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        result = super().compile_extra(function)
        part.symbol = result.fndesc.mangled_name
        key = _new_key()
        result.target_context.insert_user_function(key, result.fndesc, [part])
        result.fndesc.typemap = result.fndesc.calltypes = None  # much to keep, and of no more use
        return result._replace(entry_point=key, type_annotation=None, metadata={})

    def define_pipelines(self) -> Any:
        if origin := self.state.library.origin:
            # Numba tells symbols apart by a count, which another process would have used too.
            digest = hashlib.sha256(repr(origin).encode()).hexdigest()
            self.state.func_id.unique_id = int(digest[:15], 16)
        return super().define_pipelines()


def _new_key() -> Any:
    """Numba knows a callee by its entry point, which a part lacks. Any built-in method will do."""
    return object().__sizeof__


def reduce_part(result: Any) -> tuple[Any, ...] | None:
    """Return a part in a form to pickle, unless it holds an address of this process."""
    module, callees = result.library.link(lambda part: part.origin is None)
    if any(x.name.startswith("numba.dynamic.globals") for x in module.global_variables):
        return None
    called = [(part.symbol, part.origin) for part in callees]
    facts = result.library.origin, result.signature, result.fndesc, result.environment
    return module.as_bitcode(), called, *facts


def rebuild_part(context: Any, callee_of: Callable[[Any], "Callee"], *stored: Any) -> Any:
    """Undo `reduce_part`. The parts that it calls are loaded or compiled in their turn."""
    bitcode, called, origin, signature, description, environment = stored
    part = _Part(context.codegen(), description.qualname)
    part.origin, part.symbol = origin, description.mangled_name
    part._final_module = binding.parse_bitcode(bitcode)
    declared = {function.name: function for function in part._final_module.functions}
    for symbol, (name, args) in called:
        library = callee_of(_find(name)).part(args).library
        part.add_linking_library(library)
        if symbol in declared:  # a record's name in a symbol differs from process to process
            declared[symbol].name = library.symbol
    return compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=_new_key(),
        signature=signature,
        objectmode=False,
        lifted=(),
        fndesc=description,
        library=part,
        environment=environment,
    )


class Callee(CPUDispatcher):
    """A function as compiled code calls it. Python must not."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, {**options, "nopython": True}, pipeline_class=_PartCompiler)

    def part(self, args: Any) -> Any:
        """Return Numba's result for arguments of these types."""
        self.compile(tuple(args))
        return self.overloads[tuple(args)]

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        """Numba would compile the function anew for each constant that it is given."""
        plain = {name: _plain(kind) for name, kind in keywords.items()}
        return super().get_call_template(tuple(map(_plain, args)), plain)


def _plain(kind: Any) -> Any:
    is_number = isinstance(kind, types.IntegerLiteral | types.BooleanLiteral)
    return kind.literal_type if is_number else kind


class Entry(CPUDispatcher):
    """A function as Python calls it. Compiled callers get its `Callee`."""

    def __init__(self, callee: Callee) -> None:
        class EntryCompiler(Compiler):
            def compile_extra(self, function: Any) -> Any:
                return _wrap(callee.part(self.state.args), self.state.targetctx)

        self._callee = callee
        super().__init__(callee.py_func, {}, callee.targetoptions, pipeline_class=EntryCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"{self.py_func.__module__}:{self.py_func.__qualname__}",)


class _Whole(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The wrapper can wait for the passes over the whole."""
        module.data_layout = self._codegen._data_layout


def _wrap(part: Any, context: Any) -> Any:
    """Return Numba's result for a part, with machine code that releases the GIL."""
    description, environment = part.fndesc, part.environment
    library = _Whole(context.codegen(), part.library.name)
    library.enable_object_caching()
    library.add_linking_library(part.library)
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
    entry_point = context.get_executable(library, description, environment)
    return part._replace(library=library, entry_point=entry_point, metadata={})
