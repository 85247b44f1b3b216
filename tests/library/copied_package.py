"""A copy of the library that a test can edit, as a developer would, and then run in a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import incomevalue


class CopiedPackage:
    def __init__(self, folder):
        self.folder = folder
        # The compiled engine is copied too, so that it is compiled again only if its source is edited.
        shutil.copytree(Path(incomevalue.__file__).parent, folder / "incomevalue")

    def insert_after(self, module, anchor, text):
        """Add text to one of the package's files, after an anchor that occurs there once."""
        path = self.folder / "incomevalue" / module
        source = path.read_text()
        assert source.count(anchor) == 1, f"{module} has {source.count(anchor)} of {anchor!r}"
        path.write_text(source.replace(anchor, anchor + text))

    def run(self, script, *arguments):
        """Run Python code that imports the copy, in the current folder, and return the finished process."""
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        command = [sys.executable, "-c", script, *map(str, arguments)]
        return subprocess.run(command, env=environment, capture_output=True, text=True)
