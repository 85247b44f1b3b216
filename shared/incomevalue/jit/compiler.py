"""Translates a Python function into LLVM's intermediate language, using numba. No other module imports numba.

The result must run in a process that has not imported numba, and numba has no public way to make such code. So we
rely on these private parts of it, which is why pyproject.toml caps its version:

- the options `_nrt` and `no_cpython_wrapper`;
- a dispatcher's `overloads`, and the `library`, `fndesc` and `signature` of the result that it holds;
- the target context's `get_data_type`, `get_abi_sizeof`, `unpack_value`, `add_linking_libs` and
  `call_internal_no_propagate`, and the `is_error` of the status which that returns;
- `numba.core.cgutils.unpack_tuple` and `types.BaseTuple.from_types`;
- `numba.config.reload_config`, and assigning to the settings in `numba.config`;
- the layout of arrays and tuples in memory, which `compiled._words` repeats. Only its total size is checked here.

Before raising the cap, run `make test` and `make test-bounds` with the new version and an empty `NUMBA_CACHE_DIR`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils

from incomevalue.jit.machine_code import BOUNDS_CHECKED, ENTRY_SYMBOL

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # Dividing by zero gives infinity or NaN, and does not raise.
    "fastmath": {"reassoc", "contract"},  # Sums may be reordered, so that they vectorise. NaN keeps its meaning.
    "_nrt": False,  # The loops allocate nothing, so once compiled they do not need numba's runtime.
}
_STEP_OPTIONS = _OPTIONS | {"forceinline": True}
#: An `inlined` step is compiled on its own only to learn its type, so it may count references for that.
_INLINED_OPTIONS = _OPTIONS | {"inline": "always", "_nrt": True}


def to_llvm(
    function: Callable[..., None],
    example_arguments: tuple[Any, ...],
    word_count: int,
    steps: list[tuple[Callable[..., Any], bool]],
) -> str:
    """Compile a function for arguments like the example, and return a module that defines ENTRY_SYMBOL.

    That is a C function. It takes a pointer to `word_count` words that hold the arguments, and returns 1 if the Python
    function raises an exception, or else 0. The `steps` are registered with numba, and the list is emptied.
    """
    with _our_settings():
        _register(steps)
        argument_types = _numba_type(example_arguments)
        dispatcher = numba.njit(types.void(*argument_types), no_cpython_wrapper=True, **_OPTIONS)(function)
        (compiled,) = dispatcher.overloads.values()
        wrapper = _c_wrapper(compiled, argument_types, word_count)
    return str(wrapper.inspect_llvm().replace(wrapper.native_name, ENTRY_SYMBOL))


@contextmanager
def _our_settings() -> Iterator[None]:
    """Make numba compile the kind of code that the cache expects.

    The cache goes by the environment as it was at import. numba's own settings may differ, since it also reads a
    `.numba_config.yaml`, and a program can change them.
    """
    config = numba.config
    config.reload_config()  # Otherwise a change in the environment would be picked up in the middle of compiling.
    before = config.DISABLE_JIT, config.BOUNDSCHECK
    config.DISABLE_JIT = False
    config.BOUNDSCHECK = BOUNDS_CHECKED
    try:
        yield
    finally:
        config.DISABLE_JIT, config.BOUNDSCHECK = before


def _register(steps: list[tuple[Callable[..., Any], bool]]) -> None:
    register_jitable: Any = extending.register_jitable
    while steps:
        function, is_inlined = steps.pop()
        options = _INLINED_OPTIONS if is_inlined else _STEP_OPTIONS
        register_jitable(**options)(function)


def _c_wrapper(compiled: Any, argument_types: Any, word_count: int) -> Any:
    """Compile a C function that reads the arguments from a pointer, calls `compiled`, and says whether it failed."""

    def generate_call(context: Any, builder: Any, _signature: Any, wrapper_arguments: Any) -> Any:
        layout = context.get_data_type(argument_types)
        if context.get_abi_sizeof(layout) != 8 * word_count:
            raise RuntimeError(f"numba {numba.__version__} does not lay out its arguments as we do")
        pointer = builder.bitcast(wrapper_arguments[0], layout.as_pointer())
        arguments = cgutils.unpack_tuple(builder, context.unpack_value(builder, argument_types, pointer))
        context.add_linking_libs([compiled.library])
        status, _ = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, arguments)
        return status.is_error

    call_fails: Any = extending.intrinsic(lambda _context, pointer: (types.boolean(pointer), generate_call))
    return numba.cfunc(types.int32(types.voidptr), **_OPTIONS)(lambda pointer: call_fails(pointer))


def _numba_type(value: Any) -> Any:
    """Return numba's type for an argument. Unlike `numba.typeof`, this ignores whether an array is read-only."""
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_numba_type(part) for part in value], type(value))
    return numba.typeof(value)
