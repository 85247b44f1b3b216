"""`python -m benchmarks [--runs N] [NAME...]`. Every book and quote here is made up."""

import argparse
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.measuring import measure, shown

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
        print(f"\n{name}", flush=True)
        # A process for each run, since the peer leaves gigabytes behind it.
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            runs.append(process.submit(measure, name).result())
    if asked.runs > 1:
        print(f"\n{name}, over {asked.runs} runs")
        for reports in zip(*runs, strict=True):
            figures = [report.figure for report in reports]
            print(f"  {reports[0].what}: {shown(min(figures))} to {shown(max(figures))} {reports[0].unit}")
