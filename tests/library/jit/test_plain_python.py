"""With NUMBA_DISABLE_JIT=1, the engine and the record writer run as plain Python and still pass their own tests."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
PROGRAM = """
import sys
import pytest
from incomevalue.engine_cache import prepare_engine
from incomevalue.jit import machine_code

prepare_engine(print)
status = pytest.main(["--quiet", "-p", "no:cacheprovider", "-W", "error::RuntimeWarning", *sys.argv[1:]])
assert not machine_code._execution_engines, "machine code was loaded"
sys.exit(status)
"""
TESTS = [
    "tests/library/actuarial/test_reference.py::test_worked_contract_matches_to_the_cent_by_engine_and_by_loop",
    "tests/library/actuarial/test_reference.py::test_late_payment_days_do_not_stick_on_the_28th",
    "tests/library/actuarial/test_identities.py::test_cumulative_payments",
    "tests/library/actuarial/test_outlook.py",
    "tests/library/files/test_fixed_width.py",
]


def test_plain_python_gives_the_same_values_and_records():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", PROGRAM, *TESTS]
    ended = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
