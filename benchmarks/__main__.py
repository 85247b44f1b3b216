"""`python -m benchmarks [--runs N] [NAME...]`. Every book and quote here is made up."""

import argparse
import importlib
import os
import platform
import tempfile
from pathlib import Path

from benchmarks.measuring import REPORTED, shown

NAMES = (
    "valuation",
    "feeds",
    "pvf",
    "clients",
    "market",
    "system",
    "parties",
    "checks",
    "subscribers",
    "idle",
    "faults",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
parser.add_argument("--runs", type=int, default=1, help="do each this often, and give the range of each figure")
asked = parser.parse_args()
if unknown := [name for name in asked.names if name not in NAMES]:
    parser.error(f"no benchmark {unknown[0]}; there are {', '.join(NAMES)}")

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in asked.names or NAMES:
    runs = []
    for _ in range(asked.runs):
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder:
            importlib.import_module(f"benchmarks.{name}").run(Path(folder))
        runs.append(REPORTED.copy())
        REPORTED.clear()
    if asked.runs > 1:
        print(f"\n{name}, over {asked.runs} runs")
        for reports in zip(*runs, strict=True):
            figures = [report.figure for report in reports]
            print(f"  {reports[0].what}: {shown(min(figures))} to {shown(max(figures))} {reports[0].unit}")
