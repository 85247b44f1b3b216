"""The SFTP server on loopback, with OpenSSH's own client; and asyncssh's, for what that one cannot be made to do."""

import asyncio
import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import asyncssh
import pytest

from incomevalue_gateway.registering import add_participant, init_home, remove_participant
from incomevalue_gateway.sftp.keys import public_keys
from incomevalue_gateway.sftp.logins import MOST_FAILURES
from tests.running import COMMAND, environment, free_port, is_healthy, process, until


class Door:
    def __init__(self, folder):
        self.folder, self.home, self.port = folder, init_home(folder / "home"), free_port()
        (folder / "known").write_text(f"[127.0.0.1]:{self.port} {self.home.host_key.with_suffix('.pub').read_text()}")

    @contextmanager
    def open(self):
        command = [COMMAND, "serve", "sftp", "--home", self.home.root, "--port", self.port]
        with (
            (self.folder / "log").open("a") as log,
            process(command, env=environment(monitor_port=(port := free_port())), stderr=log) as self.process,
        ):
            until(lambda: is_healthy(port))
            yield self

    def register(self, user, role="carrier", **more):
        subprocess.run(["ssh-keygen", "-q", "-N", "", "-t", "ed25519", "-f", self.folder / user], check=True)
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


def test_a_file_over_the_limit_or_with_a_hole_does_not_count_though_it_is_closed(door):
    user = door.register("4007", max_mb=4)
    status, _ = door.sftp(user, "put book.csv inbox/first", "put book.csv inbox/second")
    assert status and door.logged("more than its limit")

    async def leave_a_hole():
        async with door.connect(user) as connection, connection.start_sftp_client() as client:
            upload = await client.open("inbox/hole", "wb")
            await upload.write(b"end", 1000)
            await upload.close()

    with pytest.raises(asyncssh.SFTPFailure, match="never sent"):
        asyncio.run(leave_a_hole())
    assert list(door.inbox(user)) == ["first"]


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


def test_the_host_key_outlives_the_server_and_a_cut_off_upload_does_not(tmp_path):
    door = Door(tmp_path)
    user = door.register("4001")
    Path("batch").write_text("put book.csv inbox/")
    with door.open(), subprocess.Popen(door.words(user, "sftp", "-b", "batch", "-l", "2000", "-B", "8192")):
        until(lambda: any(path.stat().st_size for path in door.home.uploads.glob("*")))
        door.process.kill()
    with door.open():
        assert door.sftp(user, "ls inbox") == (0, "") and not list(door.home.uploads.iterdir())
