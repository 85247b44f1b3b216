"""From a Python function to LLVM's language, by numba. No other module imports numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils

from incomevalue.jit.machine_code import ENTRANCE

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},  # sums may be reordered, so that they vectorise; NaN keeps its meaning
    "_nrt": False,  # the loops allocate nothing, so they need nothing of numba's once they are compiled
}
#: Such a step is compiled alone only to learn its type, and may count references for that.
_INLINED = {"inline": "always", "_nrt": True}


def to_llvm(
    function: Callable[..., None], example: tuple[Any, ...], words: int, steps: list[tuple[Callable[..., Any], bool]]
) -> str:
    """A C function that takes a pointer to so many words, which hold arguments like the example, and gives 1 if
    the function raises an exception. This empties `steps`."""
    jitable: Any = extending.register_jitable
    while steps:
        one, is_inlined = steps.pop()
        jitable(**_OPTIONS | (_INLINED if is_inlined else {"forceinline": True}))(one)
    arguments = _numba_type(example)
    (compiled,) = numba.njit(types.void(*arguments), no_cpython_wrapper=True, **_OPTIONS)(function).overloads.values()

    def read_and_call(context: Any, builder: Any, _: Any, given: Any) -> Any:
        stored = context.get_data_type(arguments)
        if context.get_abi_sizeof(stored) != 8 * words:
            raise RuntimeError(f"numba {numba.__version__} does not lay out its arguments as we do")
        read = context.unpack_value(builder, arguments, builder.bitcast(given[0], stored.as_pointer()))
        context.add_linking_libs([compiled.library])
        each = cgutils.unpack_tuple(builder, read)
        status, _ = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, each)
        return status.is_error

    fails: Any = extending.intrinsic(lambda _, pointer: (types.boolean(pointer), read_and_call))
    entrance: Any = numba.cfunc(types.int32(types.voidptr), **_OPTIONS)(lambda pointer: fails(pointer))
    return str(entrance.inspect_llvm().replace(entrance.native_name, ENTRANCE))


def _numba_type(value: Any) -> Any:
    """That of an array does not depend on whether this one may be written to."""
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([*map(_numba_type, value)], type(value))
    return numba.typeof(value)
