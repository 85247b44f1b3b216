"""The SFTP server on loopback, with OpenSSH's own client; and asyncssh's, for what that one cannot be made to do."""

import asyncio
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import asyncssh
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from incomevalue_gateway.setup import add_participant, init_home, remove_participant
from incomevalue_gateway.sftp.keys import public_keys
from incomevalue_gateway.sftp.logins import MOST_FAILURES
from tests.running import COMMAND, ROOT, environment, free_port, get, is_healthy, process, until


class Door:
    def __init__(self, folder):
        self.folder, self.home, self.port = folder, init_home(folder / "home"), free_port()
        self.monitor_port = free_port()
        (folder / "known").write_text(f"[127.0.0.1]:{self.port} {self.home.host_key.with_suffix('.pub').read_text()}")

    @contextmanager
    def open(self):
        command = [COMMAND, "serve", "sftp", "--home", self.home.root, "--port", self.port]
        with (
            (self.folder / "log").open("a") as log,
            process(command, env=environment(monitor_port=self.monitor_port), stderr=log) as self.process,
        ):
            until(lambda: is_healthy(self.monitor_port))
            yield self

    def register(self, user, role="carrier", kind="ed25519", **more):
        subprocess.run(["ssh-keygen", "-q", "-N", "", "-t", kind, "-f", self.folder / user], check=True)
        add_participant(
            self.home, user, role, "Made-up", {"keys": public_keys(self.folder / f"{user}.pub"), **more}, {}
        )
        return user

    def words(self, user, program="sftp", *options, key=None):
        settings = f"Port={self.port} UserKnownHostsFile={self.folder}/known IdentitiesOnly=yes BatchMode=yes"
        common = ["-F", "none", "-i", self.folder / (key or user), *(f"-o{one}" for one in settings.split())]
        return [program, *common, *options, f"{user}@127.0.0.1"]

    def sftp(self, user, *commands, key=None):
        words = self.words(user, "sftp", "-b", "-", key=key)
        done = subprocess.run(words, input="\n".join(commands), capture_output=True, text=True, timeout=60)
        said = [line for line in (done.stdout + done.stderr).splitlines() if not line.startswith("sftp>")]
        return done.returncode, "\n".join(said)

    def connect(self, user):
        keys = {"client_keys": [self.folder / user], "known_hosts": str(self.folder / "known"), "agent_path": None}
        return asyncssh.connect("127.0.0.1", self.port, username=user, config=None, **keys)

    def scp(self, user, source, target):
        """A path that starts with a colon is on the server."""
        *words, host = self.words(user, "scp", "-s")
        paths = [host + path if path.startswith(":") else path for path in (source, target)]
        return subprocess.run([*words, *paths], capture_output=True, timeout=60).returncode

    def run(self, user, steps):
        """Call an async function with asyncssh's client, which starts in /inbox."""

        async def session():
            async with self.connect(user) as connection, connection.start_sftp_client() as client:
                await client.chdir("/inbox")
                await steps(client)

        asyncio.run(session())

    def metrics(self):
        families = text_string_to_metric_families(get(f"http://127.0.0.1:{self.monitor_port}/metrics").text)
        return {
            sample.name
            + "{"
            + ",".join(f'{name}="{value}"' for name, value in sample.labels.items())
            + "}": sample.value
            for family in families
            for sample in family.samples
            if sample.name.startswith("incomevalue_")
        }

    def inbox(self, user):
        return {path.name: path.read_bytes() for path in (self.home.inbox / user).iterdir()}

    def logged(self, text):
        return until(lambda: text in (self.folder / "log").read_text(), 20)


@pytest.fixture(scope="module")
def door(tmp_path_factory):
    with Door(tmp_path_factory.mktemp("door")).open() as door:
        yield door


@pytest.fixture(autouse=True)
def content(folder):
    Path("book.csv").write_bytes(content := os.urandom(3_000_000))
    return content


async def send(client, name, *pieces, mode="wb"):
    async with client.open(name, mode) as upload:
        for piece in pieces:
            await upload.write(piece)


def test_files_go_in_and_come_out_and_are_logged(door, content):
    user = door.register("4001")
    (door.home.outbox / "4001/answer").write_bytes(content)
    commands = ("put -p book.csv inbox/", "put book.csv /inbox/b.part", "rename inbox/b.part inbox/b.csv")
    assert door.sftp(user, *commands, "cd outbox", "get *", "rm answer") == (0, "")
    assert door.inbox(user) == {"book.csv": content, "b.csv": content} and Path("answer").read_bytes() == content
    assert not list((door.home.outbox / user).iterdir())
    for line in (
        "logged in from 127.0.0.1, with the key SHA256:",
        "received '/inbox/book.csv', 3,000,000 bytes",
        "sent '/outbox/answer', 3,000,000 of",
        "removed '/outbox/answer'",
    ):
        assert door.logged(f"4001: {line}")


def test_each_sees_its_own_boxes_and_nothing_else(door):
    carrier, distributor = door.register("4002"), door.register("0015", "distributor")
    (door.home.outbox / "0015/theirs.pvf").write_text("private")
    (door.home.outbox / "4002/own").write_text("ours")
    (door.home.outbox / "4002/link").symlink_to(door.home.settings)
    assert door.sftp(carrier, "ls -1 /", "ls -1 /../..", "ls -1 outbox")[1].split() == [
        "/inbox",
        "/outbox",
        "/../../inbox",
        "/../../outbox",
        "outbox/own",
    ]
    assert door.sftp(distributor, "ls -1 /") == (0, "/outbox")
    for user, command in (
        *(
            (carrier, f"get {path} got")
            for path in (
                "outbox/../0015/theirs.pvf",
                "../outbox/0015/theirs.pvf",
                "outbox/link",
                "/../state/ledger.db",
                door.home.settings,
            )
        ),
        *((carrier, f"put book.csv {path}") for path in ("outbox/", "/", "inbox/../4001/x", "inbox/.hidden")),
        *(
            (carrier, command)
            for command in (
                "ln -s /outbox/own inbox/x",
                "ln outbox/own inbox/x",
                "mkdir inbox/x",
                "rmdir inbox",
                "rename outbox/own inbox/x",
            )
        ),
        (distributor, "put book.csv inbox/x"),
    ):
        assert door.sftp(user, command)[0], command
    assert not door.inbox(carrier) and not Path("got").exists()


def test_an_upload_cannot_be_renamed_to_what_would_never_be_taken(door, content):
    user = door.register("4030")
    assert door.sftp(user, "put book.csv inbox/.b.filepart") == (0, "")
    for name in (".b.csv", "~$b.csv"):
        assert door.sftp(user, f"rename inbox/.b.filepart inbox/{name}")[0]
    assert door.sftp(user, "rename inbox/.b.filepart inbox/b.csv") == (0, "")
    assert door.inbox(user) == {"b.csv": content}


def test_there_is_no_shell_forwarding_or_password(door):
    user = door.register("4003")
    for options, command, said in (
        ((), ["id"], "exec request failed"),
        (("-T",), [], "shell request failed"),
        (("-W", f"127.0.0.1:{door.port}"), [], "open failed"),
        (("-N", "-oExitOnForwardFailure=yes", "-R", f"{free_port()}:127.0.0.1:{door.port}"), [], "forwarding failed"),
        (("-oPubkeyAuthentication=no",), [], "Permission denied (publickey)"),
    ):
        done = subprocess.run(
            [*door.words(user, "ssh", *options), *command], capture_output=True, text=True, input="", timeout=60
        )
        assert done.returncode and said in done.stderr


@pytest.mark.parametrize("cut", ["both", "only sftp", "stall"])
def test_an_upload_that_is_cut_off_never_reaches_the_inbox(door, cut):
    """If only `sftp` dies, its `ssh` ends the session in good order, with the file still open."""
    user = door.register({"both": "4004", "only sftp": "4005", "stall": "4006"}[cut])
    Path("batch").write_text("put book.csv inbox/")
    words = door.words(user, "sftp", "-b", "batch", "-l", "2000", "-B", "8192")
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, start_new_session=True) as client:
        until(lambda: any(path.stat().st_size for path in door.home.uploads.glob("*")))
        if cut == "stall":
            os.killpg(client.pid, signal.SIGSTOP)
            assert door.sftp(user, "ls inbox") == (0, "")
        (os.kill if cut == "only sftp" else os.killpg)(client.pid, signal.SIGKILL)
    assert door.logged(f"{user}: discarded '/inbox/book.csv'") and not door.inbox(user)
    assert not list(door.home.uploads.iterdir())


def test_a_file_over_the_limit_does_not_count_though_it_is_closed(door):
    user = door.register("4007", max_mb=4)
    status, _ = door.sftp(user, "put book.csv inbox/first", "put book.csv inbox/second")
    assert status and door.logged("more than its limit")
    assert door.scp(user, "book.csv", ":inbox/third") == 1
    assert list(door.inbox(user)) == ["first"]


def test_scp_succeeds_both_ways_and_over_a_longer_file(door, content):
    user = door.register("4011")
    (door.home.outbox / user / "answer").write_text("short")
    assert door.scp(user, "book.csv", ":inbox/") == 0 and door.inbox(user) == {"book.csv": content}
    assert door.scp(user, ":outbox/answer", "answer") == 0
    assert door.scp(user, "answer", ":inbox/book.csv") == 0 and door.inbox(user) == {"book.csv": b"short"}
    assert door.scp(user, ":outbox/none", "none") == 1


def test_appending_truncating_and_gaps_give_what_a_local_file_would(door):
    user = door.register("4012")

    async def steps(client):
        await send(client, "appended", b"AAAA", b"BBBB", mode="ab")
        await send(client, "appended", b"CC", mode="ab")
        await send(client, "patched", b"AAAA")
        await send(client, "patched", b"B", mode="r+b")
        await send(client, "cut once closed", b"AAAABBBB")
        await client.truncate("cut once closed", 3)
        async with client.open("cut", "wb") as upload:
            await upload.write(b"AAAABBBB")
            await upload.truncate(4)
        async with client.open("cut by name", "ab") as upload:
            await upload.write(b"AAAA")
            await client.truncate("cut by name", 1)
            await upload.write(b"B")
        async with client.open("sparse", "wb") as upload:
            await upload.write(b"A", 2)
            await upload.write(b"B", 5)
            await upload.truncate(8)

    door.run(user, steps)
    assert door.inbox(user) == {
        "appended": b"AAAABBBBCC",
        "patched": b"BAAA",
        "cut once closed": b"AAA",
        "cut": b"AAAA",
        "cut by name": b"AB",
        "sparse": b"\0\0A\0\0B\0\0",
    }


def test_a_file_in_the_outbox_cannot_be_truncated(door):
    user = door.register("4013")
    (answer := door.home.outbox / user / "answer").write_text("whole")

    async def steps(client):
        with pytest.raises(asyncssh.SFTPPermissionDenied):
            await client.truncate("/outbox/answer", 0)
        async with client.open("/outbox/answer", "rb") as download:
            with pytest.raises(asyncssh.SFTPPermissionDenied):
                await download.truncate(0)

    door.run(user, steps)
    assert answer.read_text() == "whole"


def test_gaps_and_other_sessions_count_towards_the_limit(door, content):
    user = door.register("4014", max_mb=4)

    async def steps(client):
        for grow in (lambda upload: upload.write(b"end", 5_000_000), lambda upload: upload.truncate(2**63)):
            upload = await client.open("large", "wb")
            with pytest.raises(asyncssh.SFTPFailure, match="limit"):
                await grow(upload)
            with pytest.raises(asyncssh.SFTPFailure, match="limit"):
                await upload.close()
        upload = await client.open("late", "wb")
        assert door.sftp(user, "put book.csv inbox/") == (0, "")
        with pytest.raises(asyncssh.SFTPFailure, match="limit"):
            await upload.write(b"end", 3_000_000)
            await upload.close()
        with pytest.raises(asyncssh.SFTPFailure, match="limit"):
            await client.truncate("book.csv", 5_000_000)

    door.run(user, steps)
    assert door.inbox(user) == {"book.csv": content}


def test_a_closed_part_can_be_resumed_and_is_unchanged_if_that_is_cut_off(door, content):
    user = door.register("4015")
    Path("start").write_bytes(content[:1000])
    assert door.sftp(user, "put start inbox/b.part") == (0, "")

    async def never_close(client):
        await (await client.open("b.part", "ab")).write(b"more")

    door.run(user, never_close)
    assert door.logged(f"{user}: discarded") and door.inbox(user) == {"b.part": content[:1000]}
    assert door.sftp(user, "reput book.csv inbox/b.part", "rename inbox/b.part inbox/b.csv") == (0, "")
    assert door.inbox(user) == {"b.csv": content}


def test_the_rest_of_a_file_whose_start_has_been_taken_is_refused(door):
    """These are the flags with which OpenSSH, lftp and curl resume."""
    user = door.register("4016")

    async def steps(client):
        for flags in (asyncssh.FXF_CREAT | asyncssh.FXF_APPEND, asyncssh.FXF_CREAT, asyncssh.FXF_APPEND):
            with pytest.raises(asyncssh.SFTPError, match="send the whole file"):
                async with client.open("taken", asyncssh.FXF_WRITE | flags, encoding=None) as upload:
                    await upload.write(b"the rest", 1000)

    door.run(user, steps)
    assert not door.inbox(user)


def test_a_waiting_file_is_replaced_only_if_the_client_asks_for_that(door):
    user = door.register("4017")

    async def steps(client):
        await send(client, "first", b"1")
        await send(client, "second", b"2")
        with pytest.raises(asyncssh.SFTPFailure, match="already waiting"):
            await client.rename("second", "first")
        with pytest.raises(asyncssh.SFTPFailure, match="already waiting"):
            await send(client, "first", b"3", mode="xb")
        slower = await client.open("first", "ab")
        await slower.write(b"4")
        await send(client, "first", b"5", mode="ab")
        with pytest.raises(asyncssh.SFTPFailure, match="another file"):
            await slower.close()
        assert door.inbox(user) == {"first": b"15", "second": b"2"}
        await client.posix_rename("second", "first")

    door.run(user, steps)
    assert door.inbox(user) == {"first": b"2"}


def test_an_empty_file_can_be_reopened_and_is_not_there_to_be_taken_meanwhile(door):
    user = door.register("4018")

    async def steps(client):
        for mode in ("r+b", "ab", "wb"):
            await send(client, "book")
            async with client.open("book", mode) as upload:
                await upload.write(b"rows")
                assert not door.inbox(user) and await client.getsize("book") == 4
            assert door.inbox(user) == {"book": b"rows"}

    door.run(user, steps)


def test_a_listing_has_every_column_of_ls(door):
    user = door.register("4019")
    status, said = door.sftp(user, "mkdir /inbox", "put book.csv inbox/", "ls -l /", "ls -l inbox")
    rows = [line.split() for line in said.splitlines()]
    assert status == 0 and [row[:5] + row[8:] for row in rows] == [
        ["drwx------", "2", user, user, "0", "inbox"],
        ["drwx------", "2", user, user, "0", "outbox"],
        ["-rw-------", "1", user, user, "3000000", "book.csv"],
    ]


@pytest.mark.skipif(not shutil.which("lftp"), reason="needs lftp")
def test_lftp_uploads_under_its_temporary_name(door, content):
    user, name = door.register("4020"), "b" * 200
    ssh = " ".join(map(str, door.words(user, "ssh")[:-1]))
    script = f"set cmd:fail-exit yes; set net:max-retries 1; set sftp:connect-program '{ssh}'; "
    script += f"set xfer:use-temp-file yes; open -u {user}, sftp://127.0.0.1:{door.port}; "
    script += f"mkdir /inbox; put book.csv -o /inbox/{name}"
    subprocess.run(["lftp", "--norc", "-c", script], check=True, timeout=60, env=environment() | {"LFTP_HOME": "."})
    assert door.logged(f"{user}: received '/inbox/.in.{name}'") and door.inbox(user) == {name: content}


@pytest.mark.parametrize(("user", "signature"), [("4021", "rsa-sha2-256"), ("4022", "rsa-sha2-512")])
def test_a_client_with_only_fips_algorithms_logs_in(door, user, signature):
    door.register(user, kind="ecdsa")
    Path("known").write_text(f"[127.0.0.1]:{door.port} {(door.home.root / 'sftp/host_key_rsa.pub').read_text()}")
    program, *rest = door.words(user, "sftp", "-b", "-")
    options = "UserKnownHostsFile=known KexAlgorithms=ecdh-sha2-nistp256 Ciphers=aes256-ctr MACs=hmac-sha2-256"

    def log_in(signature):
        first = [f"-o{option}" for option in (*options.split(), f"HostKeyAlgorithms={signature}")]
        return subprocess.run([program, *first, *rest], input="ls", capture_output=True, text=True, timeout=60)

    assert log_in(signature).returncode == 0
    assert "no matching host key type" in log_in("ssh-rsa").stderr


def test_curl_with_the_first_keys_fingerprint_is_still_shown_that_key(door, content):
    user = door.register("4023")
    pinned = asyncssh.read_public_key(door.home.host_key.with_suffix(".pub")).get_fingerprint().removeprefix("SHA256:")
    login = ["--user", f"{user}:", "--key", door.folder / user, "--pubkey", door.folder / f"{user}.pub"]
    words = ["curl", "-qsS", "--noproxy", "*", "--insecure", "--hostpubsha256", pinned, *login, "-T", "book.csv"]
    subprocess.run([*words, f"sftp://127.0.0.1:{door.port}/inbox/"], check=True, timeout=60)
    assert door.inbox(user) == {"book.csv": content}


def test_sessions_are_limited_and_one_ends_when_its_key_is_removed(door):
    user = door.register("4008", max_sessions=1)

    async def stay():
        async with door.connect(user) as connection, connection.start_sftp_client() as client:
            assert "no more than 1 sessions" in door.sftp(user, "ls")[1]
            with pytest.raises(asyncssh.ChannelOpenError):
                await connection.start_sftp_client()
            upload = await client.open("inbox/late", "wb")
            await upload.write(b"all of it")
            remove_participant(door.home, user)
            with pytest.raises(asyncssh.SFTPPermissionDenied):
                await upload.close()

    asyncio.run(stay())
    assert not door.inbox(user) and "Permission denied" in door.sftp(user, "ls")[1]


def test_failed_logins_lock_out_that_user_alone(door):
    user, other = door.register("4009"), door.register("4010")
    for _ in range(MOST_FAILURES):
        assert "Permission denied" in door.sftp(user, "ls", key=other)[1]
    assert door.logged("4009: failed to log in from 127.0.0.1")
    assert until(lambda: "too many failed logins" in door.sftp(user, "ls")[1], 10) and door.sftp(other, "ls")[0] == 0


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_one_locked_out_user_raises_the_alarm(tmp_path):
    """Prometheus is given what a new server really reports, with and without a scrape before the failures."""
    with Door(tmp_path).open() as door:
        user, other = door.register("4001"), door.register("4002")
        before = door.metrics()
        until(lambda: "too many failed logins" in door.sftp(user, "ls", key=other)[1])
        after = door.metrics()
    failed = 'incomevalue_sftp_logins_total{outcome="failed"}'
    assert (before[failed], after[failed]) == (0, 10)
    firing = 'count(ALERTS{alertname="FailedLogins",alertstate="firing"})'
    expected = [
        {"expr": firing, "eval_time": "19m", "exp_samples": []},
        {"expr": firing, "eval_time": "22m", "exp_samples": [{"labels": "{}", "value": 1}]},
    ]
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": name, "values": f"{start[name]} {after[name]}x5"} for name in after],
            "promql_expr_test": expected,
        }
        for start in ({name: f"{before[name]}x19" for name in after}, dict.fromkeys(after, "_x20"))
    ]
    Path("test.yml").write_text(yaml.safe_dump({"rule_files": [str(ROOT / "deploy/alarms.yml")], "tests": tests}))
    subprocess.run(["promtool", "test", "rules", "test.yml"], check=True)


def test_the_host_key_outlives_the_server_and_a_cut_off_upload_does_not(tmp_path):
    door = Door(tmp_path)
    user = door.register("4001")
    Path("batch").write_text("put book.csv inbox/")
    with door.open(), subprocess.Popen(door.words(user, "sftp", "-b", "batch", "-l", "2000", "-B", "8192")):
        until(lambda: any(path.stat().st_size for path in door.home.uploads.glob("*")))
        door.process.kill()
    with door.open():
        assert door.sftp(user, "ls inbox") == (0, "") and not list(door.home.uploads.iterdir())
