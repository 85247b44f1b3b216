"""The deployment files, as far as they can be tried without a container. containers.py does the rest."""

import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from string import Template

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from redis import ReadOnlyError, RedisError

from incomevalue.errors import InputError
from incomevalue.messaging.connection import address_of, check_redis, connect
from incomevalue.messaging.events import SERVICES
from incomevalue.messaging.transient import redis_problems
from incomevalue_gateway.setup import init_home
from tests.running import (
    COMMAND,
    ROOT,
    answers,
    bare_server,
    delivered,
    environment,
    free_port,
    get,
    is_healthy,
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


def behind_a_proxy():
    """Settings that name a proxy on loopback, where nothing listens."""
    proxy = f"http://127.0.0.1:{free_port()}"
    settings = {"http_proxy": proxy, "https_proxy": proxy, "all_proxy": proxy, "no_proxy": ""}
    return settings | {name.upper(): value for name, value in settings.items()}


def test_the_health_check_ignores_a_proxy_and_fails_when_the_service_does(tmp_path):
    home, port = init_home(tmp_path / "home"), free_port()
    settings = environment(monitor_port=port) | behind_a_proxy()
    check = [sys.executable, *yaml.safe_load(COMPOSE.read_text())["services"]["sftp"]["healthcheck"]["test"][2:]]

    def checked():
        return subprocess.run(check, env=settings, capture_output=True, text=True)

    with process([COMMAND, "serve", "sftp", "--home", home.root, "--port", free_port()], env=settings):
        until(lambda: is_healthy(port))
        assert checked().returncode == 0
        home.register.write_text("damaged")
        unhealthy = checked()
        assert unhealthy.returncode == 1 and "no one can log in" in unhealthy.stdout
    assert checked().returncode == 1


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
            "env": environment()
            | behind_a_proxy()
            | {key: local(value) for key, value in service["environment"].items()},
        }
        check = [sys.executable, *map(local, service.get("healthcheck", {}).get("test", [])[2:])]
        return [COMMAND, *map(local, service.get("command", []))], check, settings

    with ExitStack() as stack:
        checks = []
        sharing = [name for name, service in services.items() if "home:/data" in service.get("volumes", ())]
        assert sharing == ["quote-ingest", "index-publisher", "gateway", "operator"]
        for number, name in enumerate(("server", *SERVICES, "market-web", "income-valuator")):
            command, check, settings = container(name, tmp_path / ("gateway" if name in sharing else str(number)))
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


@pytest.mark.parametrize(
    ("option", "meant"),
    [
        ("ssl_check_hostname=false", False),
        ("ssl_check_hostname=true", True),
        ("ssl_check_hostname=no&ssl_check_hostname=yes", False),
        ("ssl_validate_ocsp=0", False),
        ("ssl_min_version=772", ssl.TLSVersion.TLSv1_3),
        ("ssl_exclude_verify_flags=VERIFY_X509_STRICT", [ssl.VERIFY_X509_STRICT]),
        ("ssl_ca_certs=/our%20own/ca.pem", "/our own/ca.pem"),
    ],
)
def test_the_sentinels_get_each_tls_option_as_it_is_meant(option, meant):
    address = address_of(f"rediss+sentinel://user:one@127.0.0.1/income?{option}&sentinel_password=0%26")
    assert address.sentinel_options[option.partition("=")[0]] == meant
    assert address.sentinel_options["password"] == "0&" and "sentinel" not in address.url


@pytest.mark.parametrize(
    "url",
    [
        "rediss+sentinel://127.0.0.1/income?ssl_check_hostnam=false",
        "rediss+sentinel://127.0.0.1/income?ssl_cert_reqs=false",
        "redis+sentinel://127.0.0.1/income?ssl_check_hostname=false",
        "redis://127.0.0.1?sentinel_password=s3cret",
    ],
)
def test_an_option_that_cannot_be_used_is_refused_by_name(url):
    name, value = url.partition("?")[2].split("=")
    with pytest.raises(InputError, match=f"option {name} ") as refused:
        address_of(url)
    assert value not in str(refused.value)


@pytest.mark.skipif(
    not (shutil.which("redis-server") and shutil.which("openssl")), reason="needs redis-server and openssl"
)
def test_a_service_finds_the_primary_through_a_sentinel_whose_certificate_has_another_name(folder):
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=made-up -keyout key.pem -out cert.pem"
    subprocess.run(["openssl", *request.split()], check=True, capture_output=True)
    primary, sentinel, monitor = free_port(), free_port(), free_port()
    tls = "bind 127.0.0.1\nport 0\ntls-cert-file cert.pem\ntls-key-file key.pem\ntls-ca-cert-file cert.pem\n"
    tls += "tls-auth-clients no\ntls-replication yes\n"
    Path("primary.conf").write_text(f"{tls}tls-port {primary}\n")
    Path("sentinel.conf").write_text(f"{tls}tls-port {sentinel}\nsentinel monitor income 127.0.0.1 {primary} 1\n")
    url = f"rediss+sentinel://127.0.0.1:{sentinel}/income?ssl_ca_certs=cert.pem&ssl_min_version=771"
    unchecked = f"{url}&ssl_check_hostname=false"
    with (
        process(["redis-server", "primary.conf"], stdout=subprocess.DEVNULL),
        process(["redis-server", "sentinel.conf", "--sentinel"], stdout=subprocess.DEVNULL),
        process([COMMAND, "serve", "index-publisher"], env=environment(redis_url=unchecked, monitor_port=monitor)),
    ):
        until(lambda: is_healthy(monitor))
        assert connect(unchecked).ping()
        with pytest.raises(RedisError, match="mismatch"):
            connect(url).ping()


def test_up_warns_of_a_server_that_keeps_nothing_or_may_evict(tmp_path):
    with bare_server(tmp_path, "--maxmemory-policy", "allkeys-lru") as url:
        command = [COMMAND, "up", "--home", tmp_path / "home", "--port", 0, "--redis", url]
        with process(command, env=environment(), stdout=subprocess.PIPE, text=True) as system:
            assert ["appendonly yes" in next(system.stdout), "may evict" in next(system.stdout)] == [True, True]


def test_a_server_that_syncs_once_a_second_draws_a_warning(tmp_path):
    with bare_server(tmp_path, "--appendonly", "yes") as url:
        assert check_redis(connect(url)) == ["the server does not sync every write: set appendfsync always"]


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
        assert redis_problems(admin)[0].startswith("the server is read-only")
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
    # A series that is unset while all is well could hide its first rise from an alarm.
    samples_served = [sample for family in text_string_to_metric_families(served) for sample in family.samples]
    selectors = re.findall(r"(incomevalue_\w+)(?:\{(\w+)=~?\"(.*?)\"\})?", (ROOT / "deploy/alarms.yml").read_text())
    assert len(selectors) > 10
    for name, label, values in selectors:
        found = {sample.labels.get(label, "") for sample in samples_served if sample.name == name}
        assert found >= set(values.split("|")), name
