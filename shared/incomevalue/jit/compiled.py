"""Marks the loops that need speed, and calls their machine code.

The loops are plain Python, which numba compiles. Importing numba takes longer than valuing most books, so the machine
code is cached on disk, and only a process that does not find it there imports numba.

Two of numba's environment variables help with debugging. Set them before the process starts.

- `NUMBA_DISABLE_JIT=1` runs the loops as plain Python, which is far slower but can be stepped through.
- `NUMBA_BOUNDSCHECK=1` compiles them with every array index checked. Otherwise a bad index goes unnoticed.
"""

import ctypes
import struct
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from incomevalue.jit.machine_code import BOUNDS_CHECKED, JIT_DISABLED, load_machine_code

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
#: Loaded machine code. It takes the packed arguments, and returns 1 if the function raised an exception, or else 0.
_MachineCode = Callable[[bytes], int]

#: The steps that are not yet registered with numba, each with whether it is `inlined`.
_unregistered_steps: list[tuple[Callable[..., Any], bool]] = []


def step(function: F) -> F:
    """Mark a function that compiled code calls. It may not allocate memory."""
    _unregistered_steps.append((function, False))
    return function


def inlined(function: F) -> F:
    """Mark a step that returns an array.

    Our code is compiled without reference counts, and numba then allows that only if the step is part of its caller.
    """
    _unregistered_steps.append((function, True))
    return function


@step
def unsigned(index: int) -> int:
    """Tell the compiler that an index is not negative.

    A negative index counts from the end of an array, and the test for that stops a loop from being vectorised.
    """
    return np.uint64(index)  # type: ignore[return-value]


class EntryPoint(Generic[P]):
    """Marks a compiled function that is called from Python.

    Its arguments are positional, and are numbers, contiguous arrays or tuples of these. It returns nothing, and writes
    its results into arrays that it is given.
    """

    def __init__(self, function: Callable[P, None]) -> None:
        self._function = function
        self._code_by_types: dict[object, _MachineCode] = {}

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> None:
        if keywords:
            raise TypeError("compiled code takes no keyword arguments")
        if JIT_DISABLED:
            with np.errstate(all="ignore"):  # Compiled code does not warn of NaN or infinity either.
                self._function(*arguments, **keywords)
            return
        words = list(_words(arguments))
        failed = self._machine_code(arguments)(struct.pack(f"{len(words)}q", *words))
        if failed:
            raise self._failure()

    def load(self, *arguments: object) -> None:
        """Load the machine code for arguments of these types ahead of the first call, compiling it if necessary."""
        if not JIT_DISABLED:
            self._machine_code(arguments)

    def _machine_code(self, arguments: tuple[object, ...]) -> _MachineCode:
        def compile_to_llvm() -> str:
            from incomevalue.jit.compiler import to_llvm  # noqa: PLC0415

            word_count = len(list(_words(arguments)))
            return to_llvm(self._function, arguments, word_count, _unregistered_steps)

        types = _type_of(arguments)
        if types not in self._code_by_types:
            address = load_machine_code(self._function, repr(types), compile_to_llvm)
            # A call through CFUNCTYPE releases the interpreter's lock, so other threads run meanwhile.
            self._code_by_types[types] = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p)(address)
        return self._code_by_types[types]

    def _failure(self) -> Exception:
        """Make the exception for a failed call. The machine code reports that it raised one, but not which."""
        name = self._function.__name__
        if BOUNDS_CHECKED:
            return IndexError(f"{name} has failed, probably on an index out of bounds; NUMBA_DISABLE_JIT=1 shows where")
        return ArithmeticError(f"{name} has failed")


def _type_of(value: object) -> object:
    """Describe an argument's type in as much detail as the machine code depends on."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        return type(value), *map(_type_of, value)
    return type(value)


def _words(value: object) -> Iterator[int]:
    """Yield an argument as 64-bit words, in the order that numba lays it out in memory."""
    if isinstance(value, tuple):
        for part in value:
            yield from _words(part)
    elif isinstance(value, np.ndarray) and value.flags.c_contiguous:
        # The two zeros are null pointers to the array's reference count and to its Python object.
        yield from (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
    elif type(value) is float:
        yield from struct.unpack("q", struct.pack("d", value))
    elif type(value) is int:
        yield value
    else:
        raise TypeError(f"compiled code cannot take this {type(value).__name__}")
