"""How the engine's loops are compiled."""

import hashlib
import importlib.util
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.event import Event, Listener, install_listener

F = TypeVar("F", bound=Callable[..., Any])

_COMPILED_MODULES = ("compiled", "months", "schedule", "faults", "projection", "engine")
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},  # sums may be reordered, so that they vectorise; NaN keeps its meaning
    "_nrt": False,  # the loops allocate nothing, and threads would fight over the shared tables' reference counts
}


def _source_digest() -> str:
    digest = hashlib.sha256()
    for name in _COMPILED_MODULES:
        spec: Any = importlib.util.find_spec(f"{__package__}.{name}")
        digest.update(spec.loader.get_source(spec.name).encode())
    return digest.hexdigest()[:12]


def step(function: F) -> F:
    """A step of the calculation, called from compiled code."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A step that returns a column, which without reference counts it can do only as part of its caller."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def entry(function: F) -> F:
    """A function called from Python, whose machine code is cached.

    Numba caches beside the source or, in a read-only install, in the user's cache folder. It notices a change only
    in the entry's own file, so the cache's name carries a digest of every compiled module.
    """
    function.__qualname__ += f"_{_source_digest()}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write: compile once in each process
        return cast(F, numba.njit(**_OPTIONS)(function))


class _Announcer(Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce, self.compiled = announce, False

    def on_start(self, event: Event) -> None:
        if not self.compiled:
            self.compiled = True
            self._announce()

    def on_end(self, event: Event) -> None:
        """Only the first start is news."""


def compiles(call: Callable[[], object], announce: Callable[[], None]) -> bool:
    """Make a call, and say whether it missed the cache. If it does, that is announced before the wait."""
    announcer = _Announcer(announce)
    with install_listener("numba:compile", announcer):
        call()
    return announcer.compiled
