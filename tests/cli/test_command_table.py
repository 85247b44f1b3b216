"""The table of commands, and the command that needs the wheel's own files."""

import os
import subprocess
from pathlib import Path

import pytest

from incomevalue_cli.commands.table import COMMANDS
from tests.running import ROOT


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_each_command_is_listed_and_has_help_of_its_own(cli, command):
    words = command.name.split()
    assert command.summary in cli(*words[:-1], "--help").out
    assert f"Usage: incomevalue {command.name} " in cli(*words, "--help").out


def test_deploy_files_writes_every_deployment_file_and_overwrites_none(cli):
    cli("deploy-files", "-o", "site")
    sources = [ROOT / "docker-compose.yml", *(path for path in (ROOT / "deploy").iterdir() if path.is_file())]
    written = {path.relative_to("site"): path.read_bytes() for path in Path("site").rglob("*") if path.is_file()}
    assert written == {path.relative_to(ROOT): path.read_bytes() for path in sources}
    assert os.access("site/deploy/make-env", os.X_OK)
    assert b"INCOMEVALUE_PASSWORD_GATEWAY=" in subprocess.check_output(["site/deploy/make-env"])

    Path("site/deploy/users.acl").write_text("edited")
    assert "users.acl: is there already, and differs" in cli("deploy-files", "-o", "site", status=1).err
    assert Path("site/deploy/users.acl").read_text() == "edited"
