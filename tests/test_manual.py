"""The manual: its examples run, its links lead somewhere, and its tables follow the code."""

import json
import os
import re
import runpy
import shlex
import subprocess
import tomllib
from pathlib import Path

import polars as pl
import pytest
from faststream.specification.asyncapi.v3_0_0.schema import ApplicationSchema

from incomevalue.files.feeds.layout import LayoutText, parse_layout
from incomevalue_cli.demo.june_2025 import DATE
from incomevalue_cli.demo.samples import write_2025_samples
from incomevalue_gateway.store.settings import Config
from tests.running import COMMAND, ROOT, all_gone, delivered, descendants, environment, free_port, process, up

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with up(tmp_path_factory.mktemp("demo"), "--serve", command="demo") as system:
        children = descendants(system)
        yield system
    assert system.process.returncode == 0 and len(children) >= 7 and all_gone(children)


def test_the_demo_shows_its_results(demo):
    sent = delivered(demo.home.glob("outbox/*/*.pvf"))
    totals = sent.group_by("distributor", "valuation_date").agg(pl.col("income_value").sum())
    assert totals.height == 6 and all(Path(line.split()[-1]).is_file() for line in demo.said[-2:])
    figures = ("5.063", "iam2012-basic", "15 quotes within 0.87%", "5.939", "made-up")
    for expected in (*figures, *(f"{total:,.2f}" for total in totals["income_value"])):
        assert expected in "".join(demo.said)


@pytest.mark.long
def test_the_operators_first_week(cli, tmp_path):
    write_2025_samples(tmp_path / "samples")
    for line in blocks("sh")[0].replace("\\\n", "").splitlines():  # the README's way to the same files
        cli(*shlex.split(line)[1:])
    script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + "".join(blocks("bash")).replace(
        "2222", str(free_port())
    )
    path = {"PATH": f"{Path(COMMAND).parent}:{os.environ['PATH']}"}
    with process(
        ["bash", "-ec", script], cwd=tmp_path, env=environment() | path, stdout=subprocess.PIPE, text=True
    ) as shell:
        said = shell.communicate(timeout=240)[0]
    assert shell.returncode == 0 and '"state": "accepted"' in said
    assert delivered([tmp_path / "received.pvf"]).equals(delivered([tmp_path / "files/4001-0015-20250603.pvf"]))
    assert not list((tmp_path / "first-week/outbox/0015").iterdir())


def test_every_example_runs_in_the_demos_folder(demo, cli, monkeypatch):
    monkeypatch.chdir(demo.home)
    commands = [shlex.split(line)[1:] for block in blocks("sh") for line in block.replace("\\\n", "").splitlines()]
    (starting,) = [words for words in commands if words[0] == "up"]
    assert "is already up" in cli(*starting, status=1).err
    for words in (words for words in commands if words is not starting):
        cli(*(name for word in words for name in (sorted(Path().glob(word)) if "*" in word else [word])))
    Path("least.csv").write_text(blocks("csv")[0])
    assert "1 accepted" in cli("submit", "least.csv", "--home", ".", "--date", DATE, "--wait").out
    names = {}
    exec(blocks("python")[0], names)  # the subscribers' two are run with the streams' tests
    assert names["values"].height == 2000 and len(commands) > 20
    (settings,) = [block for block in blocks("toml") if "[distributors" in block]
    assert Config.model_validate(tomllib.loads(settings)).distributor("0226").envelope
    assert parse_layout(LayoutText("the manual", next(block for block in blocks("toml") if "[columns]" in block))).codes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or re.search(rf"(?im)^#+ {anchor.replace('-', ',?[- ]')}[?]?$", target.read_text()), anchor


def test_what_follows_from_the_code_is_up_to_date():
    for path, content in runpy.run_path(str(ROOT / "docs/generate.py"))["generated"]().items():
        assert path.read_text() == content, f"{path.name} is out of date: run `make docs`"


def test_the_event_contracts_are_asyncapi():
    described = ApplicationSchema.model_validate(json.loads((ROOT / "docs/asyncapi.json").read_text()))
    assert {"public.curve", "public.index", "work.batches", "inbound.quotes"} <= described.channels.keys()
