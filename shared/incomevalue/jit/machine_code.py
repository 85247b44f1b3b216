"""Caches the machine code of compiled functions on disk, and loads it into this process."""

import hashlib
import inspect
import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import __version__ as llvmlite_version
from llvmlite import binding as llvm

from incomevalue.defaults import COMPILING_THE_ENGINE


def _is_switched_on(variable: str) -> bool:
    """Read an environment variable as numba does: any whole number but zero switches it on."""
    try:
        return int(os.environ.get(variable, "0")) != 0
    except ValueError:
        return False


JIT_DISABLED = _is_switched_on("NUMBA_DISABLE_JIT")
BOUNDS_CHECKED = _is_switched_on("NUMBA_BOUNDSCHECK")
CACHE_VARIABLE = "NUMBA_CACHE_DIR"
#: The name of the function to call in each piece of machine code.
ENTRY_SYMBOL = "entrance"
#: Functions that tell the user about the wait. Each is called once, if this process has to compile.
compile_listeners: list[Callable[[str], None]] = [logging.getLogger("incomevalue").warning]

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_lock = threading.Lock()
#: LLVM frees machine code along with the execution engine that loaded it, so the engines are kept here.
_execution_engines: list[Any] = []


def load_machine_code(function: Callable[..., Any], argument_types: str, compile_to_llvm: Callable[[], str]) -> int:
    """Load a function's machine code, and return its address. It is compiled only if the cache does not have it."""
    source = Path(inspect.getfile(function))
    with _lock:
        name = f"{function.__name__}-{_digest(source, argument_types)}.code"
        paths = [folder / name for folder in _cache_folders(source)]
        code = _read_cached(paths)
        if code is None:
            while compile_listeners:
                compile_listeners.pop()(COMPILING_THE_ENGINE)
            code = _assemble(compile_to_llvm())
            _write_cached(paths, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        _execution_engines.append(engine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(ENTRY_SYMBOL))


def _cache_folders(source: Path) -> list[Path]:
    """List the folders to try, in order.

    If NUMBA_CACHE_DIR is set, that is the only one. Otherwise the first is beside the source, and the second, for a
    read-only install, is in the user's own cache.
    """
    if chosen := os.environ.get(CACHE_VARIABLE):
        return [Path(chosen)]
    folders = [source.parent / "__pycache__"]
    # For a user with no home, Path.expanduser raises an error, while this leaves the path relative.
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute():
        folders.append(user_cache / "incomevalue")
    return folders


def _digest(source: Path, argument_types: str) -> str:
    """Hash all that a function's machine code depends on.

    Its steps and constants may be in any module of its own package, or of this one.
    """
    settings = (argument_types, BOUNDS_CHECKED, llvmlite_version, _processor())
    digest = hashlib.sha256(repr(settings).encode())
    for package in (source.parent, Path(__file__).parent):
        for path in sorted(package.glob("*.py")):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def _read_cached(paths: list[Path]) -> bytes | None:
    """Return the code in the first file that is intact, or None.

    A file starts with a checksum of its code, so that one which is damaged or half written is never run.
    """
    for path in paths:
        with suppress(OSError):
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(code).digest():
                return code
    return None


def _write_cached(paths: list[Path], code: bytes) -> None:
    """Write the code to the first path that can be written. If none can, each process compiles for itself."""
    for path in paths:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(hashlib.sha256(code).digest() + code)
            return


@cache
def _processor() -> tuple[str, str]:
    """Set LLVM up for this machine's processor, and return the processor's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # Not every system reports them.
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def _assemble(llvm_text: str) -> bytes:
    """Optimise an LLVM module, and turn it into machine code that does not need numba.

    Everything but ENTRY_SYMBOL is made private, so that the optimiser drops what that does not use. This includes
    numba's way of reporting an exception, which calls back into numba.
    """
    module = llvm.parse_assembly(llvm_text)
    machine = _target_machine()
    for symbol in _symbols(module):
        if not symbol.is_declaration and symbol.name != ENTRY_SYMBOL:
            symbol.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.slp_vectorization = True  # numba leaves this off.
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    needed_from_numba = [symbol.name for symbol in _symbols(module) if "numba" in symbol.name]
    if needed_from_numba:
        raise RuntimeError(f"compiled code must stand alone, and this needs {needed_from_numba}")
    return bytes(machine.emit_object(module))


def _symbols(module: Any) -> list[Any]:
    return [*module.functions, *module.global_variables]
