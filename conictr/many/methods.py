"""Let compiled code call the methods of the built-in components, from their Python source.

The components are named tuples. They get a Numba type of their own, because a method that is
registered for every named tuple would hide a field of that name in a user's.
"""

import functools
from typing import Any

import numba
from numba import types
from numba.core.datamodel.models import TupleModel
from numba.extending import overload_method, register_model, typeof_impl

from conictr._jit import jitable, switch

# All that compiled code calls.
METHODS = (
    *("reset", "adopt_axes", "prepare", "step", "update", "choose"),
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


def _register_method(name: str) -> None:
    @overload_method(ComponentType, name, jit_options=switch.compiler().OPTIONS, strict=False)
    def _(self: Any, *args: Any) -> Any:
        method = _jitable_once(getattr(self.instance_class, name))
        return lambda self, *args: method(self, *args)


for _name in METHODS:
    _register_method(_name)
