"""Compiled code is cached on disk, and can be run as plain Python or with its array bounds checked."""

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
COMPILED = ("5.0 6.5 8.0 True\n", COMPILING_THE_ENGINE + "\n")
LOADED = ("5.0 6.5 8.0 False\n", "")

#: Its array is the start of a longer one, so that a write just past the end does no harm when it is not caught.
WRITES_AT_AN_INDEX = """
import sys
import numpy as np
from incomevalue.jit.compiled import EntryPoint, step, unsigned

@step
def set_to_one(column, index):
    column[unsigned(index)] = 1.0

@EntryPoint
def write(column, index):
    set_to_one(column, index)

memory = np.zeros(4)
write(memory[:3], int(sys.argv[1]))
print(*memory)
"""


@pytest.fixture
def run(tmp_path):
    """Run a program in a package of its own, and return what it prints on each stream."""

    def run(argument=2, program=PROGRAM, users=tmp_path / "user", **variables):
        (tmp_path / "program.py").write_text(program)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {"XDG_CACHE_HOME": str(users), **variables}
        command = [sys.executable, tmp_path / "program.py", str(argument)]
        ended = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
        return ended.stdout, ended.stderr

    return run


def test_it_is_compiled_again_only_if_it_is_damaged_or_its_package_changes(run, tmp_path):
    assert [run(), run()] == [COMPILED, LOADED]
    (kept,) = tmp_path.glob("__pycache__/*.code")
    kept.write_bytes(kept.read_bytes()[:-1])
    assert [run(), run()] == [COMPILED, LOADED]
    (tmp_path / "steps.py").touch()
    assert run() == COMPILED
    assert run(-(2**63))[1].endswith("ArithmeticError: fill has failed\n")


def test_a_read_only_install_keeps_it_in_the_users_folder(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    assert [run(), run()] == [COMPILED, LOADED]
    assert len(list(tmp_path.glob("user/incomevalue/*.code"))) == 1
    assert run(users=os.devnull) == COMPILED  # with nowhere to write, it still runs


def test_an_index_out_of_bounds_is_caught_when_asked_and_neither_kind_of_code_is_taken_for_the_other(run):
    unnoticed = "0.0 0.0 0.0 1.0\n"
    assert run(3, WRITES_AT_AN_INDEX)[0] == unnoticed
    assert run(2, WRITES_AT_AN_INDEX, NUMBA_BOUNDSCHECK="1")[0] == "0.0 0.0 1.0 0.0\n"
    for index in (3, -1):
        out, err = run(index, WRITES_AT_AN_INDEX, NUMBA_BOUNDSCHECK="1")
        assert out == "" and "IndexError: write has failed, probably on an index out of bounds" in err
    assert run(3, WRITES_AT_AN_INDEX, NUMBA_BOUNDSCHECK="0") == (unnoticed, "")


def test_with_the_compiler_disabled_it_runs_as_plain_python(run, tmp_path):
    assert run(NUMBA_DISABLE_JIT="1") == LOADED
    assert not list(tmp_path.rglob("*.code"))
    traceback = run(3, WRITES_AT_AN_INDEX, NUMBA_DISABLE_JIT="1")[1]
    assert "in set_to_one" in traceback and "IndexError: index 3 is out of bounds" in traceback


def test_a_program_that_disables_numba_for_its_own_code_can_still_compile_ours(run):
    program = f"import numba; numba.config.DISABLE_JIT = 1\n{PROGRAM}\nassert numba.config.DISABLE_JIT"
    assert run(program=program) == COMPILED
