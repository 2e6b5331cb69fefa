"""Lets kernels call one compiled copy of a large kernel.

numba copies a kernel into each of its callers and optimises it again there, so a program of many
layers would take minutes to compile. A linked kernel is compiled once, and called by its address.
"""

# mypy: disable-error-code="misc, untyped-decorator"

import threading
from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Annotated, Any, cast, get_type_hints

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import Function

Rows = Annotated[Floats, "two axes"]
"""An array with two axes. To a linked kernel, `Floats` has one. Both must be contiguous."""

_KINDS = {
    float: types.float64,
    int: types.int64,
    bool: types.boolean,
    Floats: types.float64[::1],
    Rows: types.float64[:, ::1],
}
_unlinked: list[Callable[[], None]] = []
_lock = threading.Lock()


def linked(kernel: Function) -> Function:
    """Decorates a `kernel`, so that other kernels call it with its annotated types and no copy.

    A kernel that calls a linked one must be linked too, since only that loads its callees first.
    """
    compiled: Any = kernel
    function = compiled.py_func
    hints = get_type_hints(function, include_extras=True)
    kinds = tuple(_kind_of(hints[name]) for name in signature(function).parameters)
    symbol = f"{function.__module__}.{function.__name__}"

    def link() -> None:
        compiled.compile(kinds)
        found = compiled.overloads[kinds]
        address = found.library.get_pointer_to_function(found.fndesc.llvm_func_name)
        binding.add_symbol(symbol, address)

    @wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        if _unlinked:
            _link_all()
        return compiled(*args, **named)

    class _Typing(AbstractTemplate):
        key = call

        def generic(self, args: tuple[Any, ...], kws: Any) -> Any:
            return compiled.overloads[kinds].signature

    @lower_builtin(call, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        convention, result = context.call_conv, called.return_type
        kind = convention.get_function_type(result, kinds)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, value = convention.call_function(builder, callee, result, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    infer_global(call, types.Function(_Typing))
    _unlinked.append(link)
    vars(call)["kernel"] = kernel
    return cast(Function, call)


def _link_all() -> None:
    """Goes in the order of definition, so a linked kernel must follow those that it calls."""
    with _lock:
        while _unlinked:
            _unlinked[0]()
            del _unlinked[0]


def _kind_of(annotation: Any) -> Any:
    """numba's type for a number, an array, or a named tuple of those."""
    if annotation in _KINDS:
        return _KINDS[annotation]
    fields = get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types([_kind_of(field) for field in fields], annotation)
