"""How the loops that need speed are marked, and called.

They are plain Python, which numba turns into machine code. Importing numba takes longer than valuing most books, so
that code is kept on disk, and only a process that does not find it there loads numba.
"""

import ctypes
import struct
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from incomevalue.jit.machine_code import address_of

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")

#: Those that numba has yet to be told of, each with whether it is `inlined`.
_steps: list[tuple[Callable[..., Any], bool]] = []


def step(function: F) -> F:
    """A step of a calculation, called from compiled code."""
    _steps.append((function, False))
    return function


def inlined(function: F) -> F:
    """A step that returns a column, which without reference counts it can do only as part of its caller."""
    _steps.append((function, True))
    return function


class EntryPoint(Generic[P]):
    """A function called from Python, with numbers, contiguous arrays and tuples of these. It writes its results."""

    def __init__(self, function: Callable[P, None]) -> None:
        self._function, self._loaded = function, dict[object, Callable[[bytes], int]]()

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> None:
        words = list(_words(arguments))
        if self.load(*arguments)(struct.pack(f"{len(words)}q", *words)):
            raise ArithmeticError(f"{self._function.__name__} has failed")

    def load(self, *arguments: object) -> Callable[[bytes], int]:
        """The machine code for arguments of these types."""

        def compile_it() -> str:
            from incomevalue.jit.compiler import to_llvm  # noqa: PLC0415

            return to_llvm(self._function, arguments, len(list(_words(arguments))), _steps)

        if (types := _type(arguments)) not in self._loaded:
            address = address_of(self._function, repr(types), compile_it)
            self._loaded[types] = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p)(address)  # other threads run on
        return self._loaded[types]


def _type(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    return (type(value), *map(_type, value)) if isinstance(value, tuple) else type(value)


def _words(value: object) -> Iterator[int]:
    """As numba lays it out in memory."""
    if isinstance(value, tuple):
        for part in value:
            yield from _words(part)
    elif isinstance(value, np.ndarray) and value.flags.c_contiguous:
        yield from (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
    elif type(value) is float:
        yield from struct.unpack("q", struct.pack("d", value))
    elif type(value) is int:
        yield value
    else:
        raise TypeError(f"compiled code cannot take this {type(value).__name__}")
