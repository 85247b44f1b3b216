"""The deployment files, as far as they can be tried without a container. containers.py does the rest."""

import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from string import Template

import pytest
import yaml
from redis import ReadOnlyError

from incomevalue.messaging.connection import check_server, connect
from incomevalue.messaging.events import SERVICES
from incomevalue.messaging.trouble import server_troubles
from tests.running import (
    COMMAND,
    ROOT,
    answers,
    bare_server,
    delivered,
    environment,
    free_port,
    get,
    process,
    until,
    up,
)

COMPOSE = ROOT / "docker-compose.yml"


@pytest.fixture
def passwords():
    return dict(line.split("=") for line in subprocess.check_output([ROOT / "deploy/make-env"], text=True).split())


def test_the_compose_file_fits_the_schema_and_has_no_password_of_its_own():
    subprocess.run(
        [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE], check=True
    )
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    for name in ("server", *SERVICES, "market-web", "sftp"):
        assert {"healthcheck", "restart"} <= services[name].keys() and services[name]["image"] == "incomevalue"
    mounted = {mount.rpartition("}/")[2].partition(":")[0] for mount in services["sftp"]["volumes"]}
    assert mounted == {"inbox", "outbox", "sftp", "participants"}
    assert [name for name, service in services.items() if "build" in service] == ["server"]
    assert not {"container_name", "hostname", "ports"} & services["income-valuator"].keys()  # any would stop --scale
    assert all(
        how.startswith(":?") for how in re.findall(r"\$\{INCOMEVALUE_PASSWORD_\w+([^}]*)\}", COMPOSE.read_text())
    )
    assert re.search(r"^USER [1-9]", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)


@pytest.mark.long
def test_each_containers_command_and_environment_as_a_plain_process(samples, tmp_path, passwords):
    """Only what a container's own network and disk would give is changed: addresses, ports and /data."""
    ports = {"6379": free_port(), "8750": free_port()}
    services = yaml.safe_load(
        re.sub(r"\$\{(\w+):(?:-([^}]+)|\?[^}]*)\}", lambda m: passwords.get(m[1], m[2]), COMPOSE.read_text())
    )["services"]

    def container(name, folder):
        folder.mkdir(exist_ok=True)
        changes = ports | {
            "9100": free_port(),
            "0.0.0.0": "127.0.0.1",
            "@server": "@127.0.0.1",
            "/data": folder / "data",
        }

        def local(text):
            return re.sub(
                r"\b(?:6379|8750|9100|0\.0\.0\.0)\b|@server|^/data", lambda found: str(changes[found[0]]), text
            )

        service = services[name]
        settings = {
            "cwd": folder,
            "env": environment() | {key: local(value) for key, value in service["environment"].items()},
        }
        check = [sys.executable, *map(local, service.get("healthcheck", {}).get("test", [])[2:])]
        return [COMMAND, *map(local, service.get("command", []))], check, settings

    with ExitStack() as stack:
        checks = []
        for number, name in enumerate(("server", *SERVICES, "market-web", "income-valuator")):
            command, check, settings = container(name, tmp_path / (name if name == "gateway" else str(number)))
            stack.enter_context(process(command, stdout=subprocess.DEVNULL, **settings))
            checks.append((check, settings))
        for check, settings in checks:
            until(
                lambda check=check, settings=settings: (
                    not subprocess.run(check, capture_output=True, **settings).returncode
                )
            )
        command, _, settings = container("operator", tmp_path / "gateway")
        files = [samples[name] for name in ("survey-quotes", "treasury-yields", "made-up-book")]
        subprocess.run(
            [*command, "submit", *files, "--date", "2011-07-01", "--wait", "--timeout", "90"], check=True, **settings
        )
        assert "Latest curve: 2011-07-01" in subprocess.check_output([*command, "status"], text=True, **settings)
        assert get(f"http://127.0.0.1:{ports['8750']}/v1/curves/latest").json()["date"] == "2011-07-01"
        metrics = "".join(
            get(f"http://127.0.0.1:{s['env']['INCOMEVALUE_MONITOR_PORT']}/metrics").text for _, s in checks[1:]
        )
    assert "incomevalue_contracts_valued_total 2000.0" in metrics and re.search(
        r"incomevalue_curve_age_days \d{4}", metrics
    )
    assert delivered(tmp_path.glob("gateway/data/outbox/*/*.pvf")).height == 2000
    assert subprocess.run(
        checks[1][0], capture_output=True, **checks[1][1]
    ).returncode  # a stopped service is unhealthy


@pytest.mark.skipif(
    not (shutil.which("redis-server") and shutil.which("openssl")), reason="needs redis-server and openssl"
)
@pytest.mark.long
def test_the_whole_path_over_tls_on_redis_under_the_deployed_users(cli, samples, passwords, tmp_path):
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    request += " -keyout key.pem -out cert.pem"
    subprocess.run(["openssl", *request.split()], check=True, capture_output=True)
    Path("users.acl").write_text(Template((ROOT / "deploy/users.acl").read_text()).substitute(passwords))
    port = free_port()
    tls = f"--port 0 --tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"

    def url(user):
        password = passwords[f"INCOMEVALUE_PASSWORD_{user.upper().replace('-', '_')}"]
        return f"rediss://{user}:{password}@127.0.0.1:{port}?ssl_ca_certs={tmp_path / 'cert.pem'}"

    with ExitStack() as stack:
        stack.enter_context(
            process(["redis-server", ROOT / "deploy/redis.conf", "--dir", tmp_path, "--logfile", "log", *tls.split()])
        )
        until(lambda: answers(url("subscriber")))
        cli("submit", *samples.values(), "--home", "home", "--date", "2011-07-01")
        for name in SERVICES:
            stack.enter_context(
                process([COMMAND, "serve", name, "--home", "home"], env=environment(redis_url=url(name)))
            )
        until(lambda: "delivered" in cli("status", "--home", "home", "--redis", url("operator")).out)
        assert '"date":"2011-07-01"' in cli("watch", "--redis", url("subscriber"), "--count", 1).out
    assert delivered(tmp_path.glob("home/outbox/*/*.pvf")).height == 2000


def test_up_warns_of_a_server_that_keeps_nothing_or_may_evict(tmp_path):
    with bare_server(tmp_path, "--maxmemory-policy", "allkeys-lru") as url:
        command = [COMMAND, "up", "--home", tmp_path / "home", "--port", 0, "--redis", url]
        with process(command, env=environment(), stdout=subprocess.PIPE, text=True) as system:
            assert ["appendonly yes" in next(system.stdout), "may evict" in next(system.stdout)] == [True, True]


def test_a_server_that_syncs_once_a_second_draws_a_warning(tmp_path):
    with bare_server(tmp_path, "--appendonly", "yes") as url:
        assert check_server(connect(url)) == ["the server does not sync every write: set appendfsync always"]


def test_cluster_mode_is_refused_by_name(cli, tmp_path):
    with bare_server(tmp_path, "--cluster-enabled", "yes", "--cluster-port", free_port()) as url:
        assert "cluster mode" in cli("up", "--home", "home", "--port", 0, "--redis", url, status=1).err
        ended = subprocess.run([COMMAND, "serve", "quote-ingest", "--redis", url], capture_output=True, text=True)
        assert ended.returncode == 2 and "cluster mode" in ended.stderr


def test_a_connection_that_answers_readonly_is_dropped(tmp_path):
    with bare_server(tmp_path) as url:
        client, admin = connect(url), connect(url)
        first = client.client_id()
        admin.replicaof("127.0.0.1", free_port())
        assert server_troubles(admin)[0].startswith("the server is read-only")
        with pytest.raises(ReadOnlyError):
            client.eval("#!lua\nreturn 1", 0)
        assert client.client_id() != first


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
@pytest.mark.parametrize("words", ["test rules alarms.test.yml", "check config prometheus.yml"])
def test_the_alarms_fire(words):
    subprocess.run(["promtool", *words.split()], cwd=ROOT / "deploy", check=True)


@pytest.mark.long
def test_every_metric_of_an_alarm_is_served_on_the_fixed_ports(cli, samples, tmp_path):
    def is_free(port):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return True

    start = 19100 + 10 * (os.getpid() % 1000)  # not where another checkout is looking
    first = next(port for port in range(start, 32000, 10) if all(map(is_free, range(port, port + 8))))
    with up(tmp_path / "home", "--monitor-port", first, "--sftp-port", 0, "--valuators", 2) as system:
        files = [samples[name] for name in ("survey-quotes", "treasury-yields", "made-up-book")]
        cli("submit", *files, "--home", system.home, "--date", "2011-07-01", "--wait")
        ports = {name: one["monitor_port"] for name, one in system.processes().items() if one["monitor_port"]}
        served = "".join(get(f"http://127.0.0.1:{port}/metrics").text for port in ports.values())
    scraped = yaml.safe_load((ROOT / "deploy/prometheus.yml").read_text())["scrape_configs"][0]["static_configs"]
    for target in scraped:
        assert target["targets"] == [f"127.0.0.1:{9100 + ports[target['labels']['service']] - first}"]
    assert ports["income-valuator-2"] == first + 7
    named = set(re.findall(r"incomevalue_\w+", (ROOT / "deploy/alarms.yml").read_text()))
    assert len(named) > 10 and not [name for name in named if f"# TYPE {name} " not in served]
