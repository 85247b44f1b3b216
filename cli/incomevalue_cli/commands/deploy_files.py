"""This command copies the deployment files out of the installed package."""

import shutil
from importlib.metadata import distribution
from pathlib import Path
from typing import Annotated

from typer import Option

from incomevalue.errors import InputError

#: The folder that pyproject.toml has the wheel install them in.
_INSTALLED = "incomevalue_deploy"


def deploy_files(
    out: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder for them.")],
) -> None:
    """Write docker-compose.yml and deploy/, as they are in this version's source. No file is overwritten."""
    installed = Path(str(distribution("incomevalue").locate_file(_INSTALLED)))
    copies = {path: out / path.relative_to(installed) for path in sorted(installed.rglob("*")) if path.is_file()}
    if not copies:
        raise InputError(f"{installed}: is missing or empty; install incomevalue again")
    for original, copy in copies.items():
        if copy.exists() and copy.read_bytes() != original.read_bytes():
            raise InputError(f"{copy}: is there already, and differs; choose another folder, and compare the two")
    for original, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(original, copy)
        print(f"wrote {copy}")
