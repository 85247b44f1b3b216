import os
import re
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from incomevalue_cli.demo.samples import write_samples
from incomevalue_cli.main import main
from tests.contracts import ON, POINTS

pytest_plugins = ["tests.broker", "tests.pvf_files", "tests.servers"]

# The machine's own settings reach no command, and typer neither colours nor wraps what the tests look for.
for name in [name for name in os.environ if re.match("INCOMEVALUE_(?!TEST_)|FORCE_COLOR|PY_COLORS", name)]:
    del os.environ[name]
os.environ |= {"_TYPER_FORCE_DISABLE_TERMINAL": "1", "TERMINAL_WIDTH": "200"}

settings.register_profile(
    "steady", deadline=None, derandomize=True, print_blob=True, suppress_health_check=list(HealthCheck)
)
settings.register_profile("fuzz", deadline=None, max_examples=1500, suppress_health_check=list(HealthCheck))
settings.load_profile("steady")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything that a test could skip for."""
    report = yield
    if report.skipped and os.environ.get("INCOMEVALUE_TEST_SKIP_NOTHING"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys, folder):
    """Runs the command in this process, in an empty folder, and checks its exit status."""

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        code = stopped.value.code or 0
        result = Result(1, out, err + code) if isinstance(code, str) else Result(code, out, err)
        assert status in (None, result.status), result
        return result

    return run


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """The demo's files, by name."""
    return {path.stem: path for path in write_samples(tmp_path_factory.mktemp("samples"))}


@pytest.fixture
def valuing(tmp_path):
    """The options under which the worked contracts have their expected values."""
    curve = tmp_path / "curve.csv"
    points = "".join(f"{term},{100 * rate:g},a2000\n" for term, rate in POINTS)
    curve.write_text("term_years,rate_pct,basis\n" + points)
    return ["--date", ON, "--curve", curve, "--cpi-pct", "2.7"]
