"""Compiled code is kept on disk, and a process that finds it there needs no compiler."""

import os
import subprocess
import sys

import pytest

from incomevalue.defaults import COMPILING_THE_ENGINE

PROGRAM = """
import sys
import numpy as np
from incomevalue.jit.compiled import EntryPoint, step

@step
def scaled(number, by):
    return number * by + 1

@EntryPoint
def fill(out, pair):
    for at in range(len(out)):
        out[at] = scaled(at, pair[0]) + 2.0 ** pair[1]

out = np.zeros(3)
fill(out, (1.5, int(sys.argv[1])))
print(*out, "numba" in sys.modules)
"""
COMPILED, LOADED = ("5.0 6.5 8.0 True\n", COMPILING_THE_ENGINE + "\n"), ("5.0 6.5 8.0 False\n", "")


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(power=2, users=tmp_path / "user"):
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, tmp_path / "program.py", str(power)]
        ended = subprocess.run(
            command, env=environment | {"XDG_CACHE_HOME": str(users)}, capture_output=True, text=True
        )
        return ended.stdout, ended.stderr

    return run


def test_it_is_compiled_again_only_if_it_is_damaged_or_its_package_changes(run, tmp_path):
    assert [run(), run()] == [COMPILED, LOADED]
    (kept,) = tmp_path.glob("__pycache__/*.code")
    kept.write_bytes(kept.read_bytes()[:-1])
    assert [run(), run()] == [COMPILED, LOADED]
    (tmp_path / "steps.py").touch()
    assert run() == COMPILED
    assert run(power=-(2**63))[1].endswith("ArithmeticError: fill has failed\n")


def test_a_read_only_install_keeps_it_in_the_users_folder(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    assert [run(), run()] == [COMPILED, LOADED]
    assert len(list(tmp_path.glob("user/incomevalue/*.code"))) == 1
    assert run(users=os.devnull) == COMPILED  # with nowhere to write, it still runs
