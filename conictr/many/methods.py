"""Let compiled code call the methods of the built-in components, from their Python source.

The components are named tuples. They get a Numba type of their own, because a method that is
registered for every named tuple would hide a field of that name in a user's.
"""

import functools
from typing import Any

import numba
from numba import types
from numba.core.datamodel.models import TupleModel
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, register_model, typeof_impl

from conictr._jit import jitable, switch

# All that compiled code calls.
METHODS = (
    *("reset", "prepare", "step", "update", "choose"),
    *("face_step", "multiply", "curvature_along"),
)


class ComponentType(types.NamedTuple):
    """The Numba type of a model, a radius rule or a safeguard."""


register_model(ComponentType)(TupleModel)


def with_methods(component: Any) -> Any:
    """Return a named tuple, once kernels can call its methods."""
    cls: type = type(component)
    _register_class(cls)
    for field in component:
        if isinstance(field, tuple):  # a component within a component
            with_methods(field)
    return component


@functools.cache
def _register_class(cls: type) -> None:
    @typeof_impl.register(cls)
    def _(component: Any, context: Any) -> ComponentType:
        return ComponentType([numba.typeof(field) for field in component], cls)


_jitable_once = functools.cache(jitable)


def _resolve(context: Any, name: str, args: Any, keywords: Any) -> tuple[Any, Any]:
    """Return the type of a method's function, and its signature. `args` begin with the object."""
    method = _jitable_once(getattr(args[0].instance_class, name))
    context.refresh()
    function = context.resolve_value_type(method)
    return function, context.resolve_function_type(function, args, keywords)


def _register_method(name: str) -> None:
    """Numba's `overload_method` would compile a function in between, with all the arguments."""

    class Method(AbstractTemplate):
        key = ComponentType, name

        def generic(self, args: Any, keywords: Any) -> Any:
            return _resolve(self.context, name, (self.this, *args), keywords)[1].as_method()

    @infer_getattr
    class Attribute(AttributeTemplate):
        key = ComponentType

        def generic_resolve(self, kind: Any, attribute: str) -> Any:
            return types.BoundFunction(Method, kind) if attribute == name else None

    @lower_builtin(Method.key, ComponentType, types.VarArg(types.Any))
    def _(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        callee = _resolve(context.typing_context, name, signature.args, {})
        return context.get_function(*callee)(builder, args)


switch.compiler()  # from here on, a jitable is declared at once
for _name in METHODS:
    _register_method(_name)
