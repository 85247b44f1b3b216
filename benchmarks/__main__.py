"""`python -m benchmarks [NAME...]`. Every book and quote here is made up."""

import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

NAMES = ("valuation", "feeds", "pvf", "clients", "market", "system", "checks", "subscribers", "idle", "faults")

if unknown := [name for name in sys.argv[1:] if name not in NAMES]:
    sys.exit(f"no benchmark {unknown[0]}; there are {', '.join(NAMES)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    print(f"\n{name}")
    with tempfile.TemporaryDirectory() as folder:
        importlib.import_module(f"benchmarks.{name}").run(Path(folder))
