"""Keeping compiled functions on disk, and loading them."""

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

#: The name of the function to call, in each piece of machine code.
ENTRANCE = "entrance"
CACHE_SETTING = "NUMBA_CACHE_DIR"
#: Each is told once, before the wait, if this process has to compile.
listeners: list[Callable[[str], None]] = [logging.getLogger("incomevalue").warning]
_OWN_SOURCES = ("compiled.py", "compiler.py", "machine_code.py")
_turn, _loaded = threading.Lock(), list[Any]()


def address_of(function: Callable[..., Any], types: str, to_llvm: Callable[[], str]) -> int:
    source = Path(inspect.getfile(function))
    with _turn:
        paths = [folder / f"{function.__name__}-{_digest(source, types)}.code" for folder in _cache_folders(source)]
        code = _kept(paths) or _compile_and_keep(paths, to_llvm)
        _loaded.append(engine := llvm.create_mcjit_compiler(llvm.parse_assembly(""), _processor()))
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(ENTRANCE))


def _cache_folders(source: Path) -> list[Path]:
    """The one that is set; else beside the source and then, for a read-only install, the user's own."""
    if chosen := os.environ.get(CACHE_SETTING):
        return [Path(chosen)]
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111  (Path's can fail)
    return [source.parent / "__pycache__", *[Path(users, "incomevalue")] * Path(users).is_absolute()]


@cache
def _processor_traits() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # not every system says
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), features


def _processor() -> Any:
    name, features = _processor_traits()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def _digest(source: Path, types: str) -> str:
    """Of all that the code depends on. Its steps and constants may be in any module of its own package."""
    digest = hashlib.sha256(repr((types, llvmlite_version, _processor_traits())).encode())
    for path in (*sorted(source.parent.glob("*.py")), *map(Path(__file__).with_name, _OWN_SOURCES)):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def _kept(paths: list[Path]) -> bytes | None:
    """A file starts with its code's hash, so that one which is damaged or half written is not run."""
    for path in paths:
        with suppress(OSError):
            content = path.read_bytes()
            if content[:32] == hashlib.sha256(content[32:]).digest():
                return content[32:]
    return None


def _compile_and_keep(paths: list[Path], to_llvm: Callable[[], str]) -> bytes:
    """With nowhere to write, each process compiles for itself."""
    while listeners:
        listeners.pop()(COMPILING_THE_ENGINE)
    code = _assembled(to_llvm())
    for path in paths:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(hashlib.sha256(code).digest() + code)
            break
    return code


def _assembled(text: str) -> bytes:
    """Without what the entrance does not use, such as the way to report an exception, which needs numba."""
    module, processor = llvm.parse_assembly(text), _processor()
    for defined in (*module.functions, *module.global_variables):
        if not defined.is_declaration and defined.name != ENTRANCE:
            defined.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.slp_vectorization = True  # which numba leaves off
    passes = llvm.create_pass_builder(processor, tuning)
    passes.getModulePassManager().run(module, passes)
    if needed := [one.name for one in (*module.functions, *module.global_variables) if "numba" in one.name]:
        raise RuntimeError(f"compiled code must stand alone, and this needs {needed}")
    return bytes(processor.emit_object(module))
