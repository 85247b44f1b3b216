"""`make containers BASE=...`: build the image, and run a week through the Compose file under Podman.

BASE is an image that Podman has, or a tar file of a root file system. It all happens in a network namespace of its
own, with a store of images of its own, so it leaves nothing behind. It needs root.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from incomevalue_cli.demo.book import DISTRIBUTORS
from incomevalue_cli.demo.june_2025 import BASIS, DATE
from incomevalue_cli.demo.samples import write_2025_samples
from tests.library.pvf.records import values
from tests.quoting import FACTS_2025
from tests.running import COMMAND, ROOT, delivered, get, process, until

BIN = Path(sys.executable).parent
#: What a machine with hybrid cgroups and no systemd needs.
CONTAINERS_CONF = """
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "{folder}/engine"
[network]
network_backend = "netavark"
network_config_dir = "{folder}/networks"
"""
STORAGE_CONF = '[storage]\ndriver = "overlay"\ngraphroot = "{folder}/images"\nrunroot = "{folder}/run"\n'


def run(*words, **options):
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, **options)
    assert not done.returncode, f"{words}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def step(what):
    print(f"{time.strftime('%X')} {what}", flush=True)


def prepare(base, folder):
    """All that needs the network: a copy of the source, with a wheel of everything that the image installs."""
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    # redis needs async-timeout before Python 3.11.3, which the base may have although we do not.
    (timeout,) = re.findall(r"async-timeout==\S+", (ROOT / "requirements.txt").read_text())
    run(BIN / "pip", "download", "-c", "requirements.txt", "-d", "deploy/wheels", "hatchling", timeout, ".", cwd=folder)
    if not Path(base).is_file():
        run("podman", "save", "-o", folder.parent / "base.tar", base)


def compose(*words):
    return run(BIN / "podman-compose", "--in-pod", "false", *words)


def operator(*words):
    return compose("--profile", "tools", "run", "--rm", "-T", "operator", *words)


def sftp(user, commands):
    options = ["-F", "none", "-P", 2222, "-i", f"home/{user}", "-oUserKnownHostsFile=known", "-oIdentitiesOnly=yes"]
    words = ["sftp", "-b", "-", *map(str, options), f"{user}@127.0.0.1"]
    return not subprocess.run(words, input=commands, capture_output=True, text=True).returncode


def running(name=""):
    return [one for one in run("podman", "ps", "--format", "{{.Names}}").split() if name in one]


def remove_containers():
    """Podman will not remove one that another depends on, so it takes a few turns."""

    def none_is_left():
        subprocess.run(["podman", "rm", "--force", "--all"], capture_output=True)
        return not run("podman", "ps", "--all", "--quiet")

    until(none_is_left, 300)


def all_are_healthy():
    """With no systemd to run the health checks, we do."""
    checks = [subprocess.run(["podman", "healthcheck", "run", name], capture_output=True) for name in running()]
    return not any(check.returncode for check in checks)


def logged(words):
    logs = (subprocess.run(["podman", "logs", name], capture_output=True, text=True) for name in running())
    return sum(log.stderr.count(words) for log in logs)


def compilations():
    return logged("compiling the valuation engine")


def register():
    operator("init")
    with Path("home/incomevalue.toml").open("a") as settings:
        settings.write(f'[basis_from]\n2025-01-01 = "{BASIS}"\n')
    for number, role in (*((number, "distributor") for number in DISTRIBUTORS), ("4001", "carrier")):
        run("ssh-keygen", "-q", "-N", "", "-t", "ed25519", "-f", f"home/{number}")
        operator("participant", "add", number, "--role", role, "--name", "Made-up", "--key", f"{number}.pub")
    Path("known").write_text(f"[127.0.0.1]:2222 {Path('home/sftp/host_key.pub').read_text()}")


def a_week():
    step("building the image")
    Path(".env").write_text(run("deploy/make-env", "home") + "INCOMEVALUE_BASE=localhost/base\n")
    compose("build")
    step("making the home, and bringing it all up")
    register()
    compose("up", "-d")
    until(all_are_healthy, 900)
    assert (len(running()), compilations()) == (8, 1)

    step("submitting the market files, and a feed over SFTP")
    quotes, yields, book, _ = write_2025_samples(Path("home/samples"))
    operator("submit", f"samples/{quotes.name},{FACTS_2025}", f"samples/{yields.name}", "--wait", "--timeout", 300)
    assert sftp("4001", f"put {book} inbox/")
    until(lambda: sftp("4001", "get outbox/*.ack.json answer.json"))
    assert json.loads(Path("answer.json").read_text())["rows_accepted"] == 2000

    step("scaling the valuators, and valuing the book")
    compose("up", "-d", "--no-recreate", "--scale", "income-valuator=3")
    until(all_are_healthy, 300)
    assert len(running("valuator")) == 3
    operator("revalue", 4001, "--date", DATE, "--wait", "--timeout", 300)

    step("adding a second index-publisher, which waits as a standby")
    compose("up", "-d", "--no-recreate", "--scale", "index-publisher=2")
    until(lambda: logged("waits as a standby") == 1 and all_are_healthy(), 300)
    assert "Problem" not in operator("status")

    step("making every container anew, with an empty Redis, and fetching the PVFs")
    remove_containers()
    run("podman", "volume", "rm", "incomevalue_server")
    compose("up", "-d")
    until(all_are_healthy, 300)
    assert (len(running()), compilations()) == (8, 0)
    assert all(sftp(number, f"get outbox/*.pvf {number}.pvf") for number in DISTRIBUTORS)
    Path("curve.csv").write_bytes(get(f"http://127.0.0.1:8750/v1/curves/{DATE}?format=csv").content)
    run(COMMAND, "value", book, "--date", DATE, "--curve", "curve.csv", "-o", "values.parquet")
    assert values(delivered(Path().glob("*.pvf"))) == values(pl.read_parquet("values.parquet"))
    assert "delivered" in operator("status")


def the_tests_container(folder):
    """The fixture asks for redis:7, which we make from the base if that has the server."""
    if subprocess.run(
        ["podman", "run", "--rm", "localhost/base", "redis-server", "-v"], capture_output=True
    ).returncode:
        return step("the base has no redis-server, so the tests' own container is NOT tried")
    step("running the consumer's tests on a container, through Podman's socket")
    recipe = 'FROM localhost/base\nCMD ["redis-server", "--protected-mode", "no"]'
    run("podman", "build", "-t", "docker.io/library/redis:7", "-f", "-", "deploy", input=recipe)
    socket = folder / "podman.sock"
    settings = {"DOCKER_HOST": f"unix://{socket}", "TESTCONTAINERS_RYUK_DISABLED": "true", "TC_HOST": "127.0.0.1"}
    settings["TESTCONTAINERS_CONNECTION_MODE"] = "docker_host"  # to work it out, it asks what Podman 4 does not say
    with process(["podman", "system", "service", "--time", 0, settings["DOCKER_HOST"]]):
        until(socket.exists)
        tests = [BIN / "pytest", "-q", "tests/library/messaging/test_consumer.py"]
        print(
            run(*tests, cwd=ROOT, env=os.environ | settings | {"INCOMEVALUE_TEST_NEEDS_CONTAINER": "1"}).splitlines()[
                -1
            ]
        )


def in_the_namespace(base, folder):
    run("ip", "link", "set", "lo", "up")
    run("mount", "-t", "tmpfs", "tmpfs", "/run")  # or Podman would take another run's name server for its own
    for variable, text in (("CONTAINERS_CONF", CONTAINERS_CONF), ("CONTAINERS_STORAGE_CONF", STORAGE_CONF)):
        (folder / variable).write_text(text.format(folder=folder))
        os.environ[variable] = str(folder / variable)
    if Path(base).is_file():
        run(
            "podman",
            "import",
            "--change",
            "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
            base,
            "localhost/base",
        )
    else:
        run("podman", "tag", run("podman", "load", "-qi", folder / "base.tar").split()[-1], "localhost/base")
    os.chdir(folder / "source")
    stop = threading.Event()

    def check_health():
        while not stop.wait(3):
            with suppress(AssertionError):
                all_are_healthy()

    (checking := threading.Thread(target=check_health)).start()
    try:
        a_week()
        remove_containers()
        the_tests_container(folder)
    except BaseException:
        for name in run("podman", "ps", "--all", "--format", "{{.Names}}").split():
            subprocess.run(["podman", "logs", "--names", "--tail", "4", name])
        raise
    finally:
        stop.set(), checking.join()
        remove_containers()
    step("passed")


if __name__ == "__main__":
    match sys.argv[1:]:
        case [base]:
            with TemporaryDirectory() as scratch:
                step("fetching wheels")
                prepare(base, Path(scratch, "source"))
                again = [sys.executable, "-m", "tests.system.containers", base, scratch]
                sys.exit(subprocess.run(["unshare", "--net", "--mount", *again]).returncode)
        case [base, scratch]:
            in_the_namespace(base, Path(scratch))
        case _:
            sys.exit("give BASE: an image with Python 3.11, or a tar file of one; see docs/architecture.md")
