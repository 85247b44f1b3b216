"""Timing, and saying whether a target is met."""

import importlib
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.contracts import ON, POINTS
from tests.running import COMMAND

MB = 2**20


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(times, **works):
    """Each one's median, taking turns, so that a machine whose speed drifts slows all alike."""
    rounds = [[seconds(work) for work in works.values()] for _ in range(times)]
    return dict(zip(works, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def peak_mb(pid):
    """The most memory that a process has held since it began its program (Linux)."""
    with open(f"/proc/{pid}/status") as status:  # noqa: PTH123
        return next((int(line.split()[1]) / 1024 for line in status if line.startswith("VmHWM")), 0)


class Ran(NamedTuple):
    seconds: float
    peak_mb: float


def command(*arguments, status=0):
    """The installed command, start-up included."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen([COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        while os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
            peak = max(peak, peak_mb(child.pid))
            time.sleep(0.005)
        assert child.wait() == status, child.stderr.read().decode()
    return Ran(time.perf_counter() - started, peak)


def valuing(folder):
    (folder / "curve.csv").write_text("term_years,rate_pct\n" + "".join(f"{t},{100 * r:g}\n" for t, r in POINTS))
    return "--date", ON, "--curve", folder / "curve.csv"


class Report(NamedTuple):
    what: str
    figure: float
    unit: str


REPORTED = []


def shown(figure):
    return f"{figure:,.{0 if figure >= 100 or figure == int(figure) else 2}f}"


def report(what, figure, unit="", *, at_least=None, at_most=None):
    """`what` heads the range of several runs, so it should hold no measurement."""
    REPORTED.append(Report(what, figure, unit))
    line = f"  {what}: {shown(figure)} {unit}".rstrip()
    if at_least is not None:
        line += f"  (target: at least {at_least}; {'met' if figure >= at_least else 'MISSED'})"
    if at_most is not None:
        line += f"  (target: at most {at_most}; {'met' if figure <= at_most else 'MISSED'})"
    print(line, flush=True)


def measure(name):
    """Run one benchmark, and give what it reported."""
    with tempfile.TemporaryDirectory() as folder:
        importlib.import_module(f"benchmarks.{name}").run(Path(folder))
    return REPORTED
