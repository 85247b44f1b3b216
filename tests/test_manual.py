"""The manual: its examples run and print what it shows, its links lead somewhere, and its tables follow the code.

A page's `bash` blocks are its walk-through, and run as one script. An `sh` block has commands that run one by one in
the demo's folder. An `output` block has some of the lines that the block before it prints, with `...` for any text.
The library's `python` blocks run as one program. The subscribers' are run with the services' tests.
"""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import polars as pl
import pytest
from faststream.specification.asyncapi.v3_0_0.schema import ApplicationSchema

import incomevalue
from incomevalue.files.feeds.layout import LayoutText, parse_layout
from incomevalue_cli.demo.june_2025 import DATE
from incomevalue_cli.demo.samples import write_2025_samples
from incomevalue_gateway.store.settings import Config
from tests.running import COMMAND, ROOT, all_gone, delivered, descendants, environment, free_port, process, up

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "benchmarks/README.md"]
_NEXT_STEP = "-- the next step --"


def examples(language, pages=PAGES):
    """Return each block in this language, with the output that is shown right after it."""
    block = rf"```{language}\n(.*?)```(?:\s*```output\n(.*?)```)?"
    return [found for page in pages for found in re.findall(block, page.read_text(), re.DOTALL)]


def blocks(language):
    return [block for block, _ in examples(language)]


def commands_in(block):
    return [shlex.split(line)[1:] for line in block.replace("\\\n", "").splitlines()]


def assert_shown(shown, printed):
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    for line in shown.splitlines():
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        assert any(re.fullmatch(pattern, actual) for actual in lines), f"{line!r} is not in:\n{printed}"


def walk_through(page, folder, *, documented, actual):
    """Run a guide in a shell, as its reader does, with the `documented` address or port replaced by `actual`."""
    steps = [[text.replace(documented, actual) for text in step] for step in examples("bash", [ROOT / "docs" / page])]
    script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + f"echo {_NEXT_STEP}\n".join(s for s, _ in steps)
    path = {"PATH": f"{Path(COMMAND).parent}:{os.environ['PATH']}"}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with process(["bash", "-ec", script], cwd=folder, env=environment() | path, **output) as shell:
        transcript = shell.communicate(timeout=240)[0]
    assert shell.returncode == 0, transcript
    for (step, shown), printed in zip(steps, transcript.split(_NEXT_STEP), strict=True):
        starts_a_background_job = "&\n" in step  # whose lines may come during any later step
        assert_shown(shown, transcript if starts_a_background_job else printed)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with up(tmp_path_factory.mktemp("demo"), "--serve", command="demo") as system:
        children = descendants(system)
        for name in ("samples", "outbox"):  # before any example adds to them
            shutil.copytree(system.home / name, system.home / "as-left" / name)
        yield system
    assert system.process.returncode == 0 and len(children) >= 7 and all_gone(children)


def test_the_demo_shows_its_results(demo):
    sent = delivered(demo.home.glob("outbox/*/*.pvf"))
    totals = sent.group_by("distributor", "valuation_date").agg(pl.col("income_value").sum())
    assert totals.height == 6 and all(Path(line.split()[-1]).is_file() for line in demo.said[-2:])
    figures = ("5.063", "iam2012-basic", "15 quotes within 0.87%", "5.939", "made-up")
    for expected in (*figures, *(f"{total:,.2f}" for total in totals["income_value"])):
        assert expected in "".join(demo.said)


@pytest.mark.parametrize("page", ["carriers.md", "broker-dealers.md", "subscribers.md"])
def test_a_guides_first_job(demo, page, tmp_path):
    folder = shutil.copytree(demo.home / "as-left", tmp_path / "demo")
    walk_through(page, folder, documented="http://127.0.0.1:8750", actual=demo.address)


def test_the_librarys_guide(demo, tmp_path):
    folder = shutil.copytree(demo.home / "as-left", tmp_path / "demo")
    steps = examples("python", [ROOT / "docs/library.md"])
    program = f"print({_NEXT_STEP!r})\n".join(step for step, _ in steps)
    ran = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    for (_, shown), printed in zip(steps, ran.stdout.split(_NEXT_STEP), strict=True):
        assert_shown(shown, printed)
    assert (folder / "assets.xlsx").is_file() and len(list(folder.glob("pages/*.html"))) == 591
    guide = (ROOT / "docs/library.md").read_text()
    assert [name for name in incomevalue.__all__ if not re.search(rf"`{name}\b", guide)] == []


@pytest.mark.long
def test_the_operators_first_week(cli, tmp_path):
    write_2025_samples(tmp_path / "samples")
    for words in commands_in(blocks("sh")[0]):  # the README's way to the same files
        cli(*words)
    walk_through("operating.md", tmp_path, documented="2222", actual=str(free_port()))
    assert delivered([tmp_path / "received.pvf"]).equals(delivered([tmp_path / "files/4001-0015-20250603.pvf"]))
    assert not list((tmp_path / "first-week/outbox/0015").iterdir())


def test_no_walk_through_or_output_goes_unchecked():
    guides = {page.stem for page in PAGES if examples("bash", [page])}
    assert guides == {"carriers", "broker-dealers", "subscribers", "operating"}
    runnable = examples("bash") + examples("sh") + examples("python", [ROOT / "docs/library.md"])
    assert len(blocks("output")) == sum(bool(shown) for _, shown in runnable)


def test_every_example_runs_in_the_demos_folder(demo, cli, monkeypatch):
    def printed_by(words):
        if words[0] == "up":
            assert "is already up" in cli(*words, status=1).err
            return ""
        result = cli(*(name for word in words for name in (sorted(Path().glob(word)) if "*" in word else [word])))
        return result.out + result.err

    monkeypatch.chdir(demo.home)
    for block, shown in examples("sh"):
        assert_shown(shown, "".join(map(printed_by, commands_in(block))))
    Path("least.csv").write_text(blocks("csv")[0])
    assert "1 accepted" in cli("submit", "least.csv", "--home", ".", "--date", DATE, "--wait").out
    assert len(commands_in("".join(blocks("sh")))) > 20
    (settings,) = [block for block in blocks("toml") if "[distributors" in block]
    assert Config.model_validate(tomllib.loads(settings)).distributor("0226").envelope
    assert parse_layout(LayoutText("the manual", next(block for block in blocks("toml") if "[columns]" in block))).codes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or re.search(rf"(?im)^#+ {anchor.replace('-', ',?[- ]')}[?]?$", target.read_text()), anchor


def test_the_readme_lists_every_page():
    listed = re.findall(r"(?m)^\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text())
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_map_of_the_code_names_only_what_exists():
    paths = []
    for top in ("shared", "services", "gateway", "cli", "tests"):
        paths += [ROOT / top, *(ROOT / top).rglob("*")]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text())
    missing = [name for name in named if not any(path.match(name) for path in paths)]
    assert named and not missing


def test_what_follows_from_the_code_is_up_to_date():
    for path, content in runpy.run_path(str(ROOT / "docs/generate.py"))["generated"]().items():
        assert path.read_text() == content, f"{path.name} is out of date: run `make docs`"


def test_the_event_contracts_are_asyncapi():
    described = ApplicationSchema.model_validate(json.loads((ROOT / "docs/asyncapi.json").read_text()))
    assert {"public.curve", "public.index", "work.batches", "inbound.quotes"} <= described.channels.keys()
