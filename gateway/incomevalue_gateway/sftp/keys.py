"""This module reads participants' public keys, and keeps the SFTP server's host keys."""

import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Literal

import asyncssh

from incomevalue.errors import InputError
from incomevalue.files.atomic import sync_folder, write_atomically
from incomevalue.files.feeds.layout import read_small_text
from incomevalue_gateway.store.folders import Folders

_LEAST_RSA_BITS = 2048
_HOST_RSA_BITS = 3072


def public_keys(path: Path) -> list[str]:
    """Read and validate the keys in a file. It may have OpenSSH lines, or one key in the SSH2 form."""
    text = read_small_text(path).replace("\r\n", "\n").strip()
    if "PRIVATE KEY" in text or text.startswith("PuTTY-User-Key-File"):
        raise InputError(f"{path}: is a private key, which its owner must keep; give the public one, as in KEY.pub")
    is_ssh2_form = text.startswith("----")
    pieces = [text] if is_ssh2_form else text.splitlines()
    keys = []
    for number, piece in enumerate(pieces, 1):
        piece = piece.strip()
        if piece and not piece.startswith("#"):
            keys.append(_parse_key(piece, f"{path}, line {number}"))
    if not keys:
        raise InputError(f"{path}: has no key")
    return keys


def _parse_key(text: str, place: str) -> str:
    """Validate one key, and return it as an OpenSSH line."""
    if text.count("BEGIN ") > 1:
        raise InputError(f"{place}: has several keys in this form; give each a file of its own")
    try:
        key = asyncssh.import_public_key(text + "\n")
    except asyncssh.KeyImportError:
        raise InputError(f"{place}: is not an SSH public key, such as `ssh-ed25519 AAAA...`") from None
    is_short_rsa = key.algorithm == b"ssh-rsa" and key.pyca_key.key_size < _LEAST_RSA_BITS  # type: ignore[union-attr]
    if is_short_rsa or key.algorithm == b"ssh-dss":
        raise InputError(f"{place}: is too weak a key; `ssh-keygen -t ed25519` makes a good one")
    return line_of(key)


def line_of(key: asyncssh.SSHKey) -> str:
    """Return a public key as an OpenSSH line, without its comment."""
    return " ".join(key.export_public_key().decode(errors="replace").split()[:2])


def fingerprint(line: str) -> str:
    return asyncssh.import_public_key(line).get_fingerprint()


def host_keys(folders: Folders) -> list[asyncssh.SSHKey]:
    """Return the server's Ed25519 key, and then its RSA key, which is for clients in FIPS mode.

    RSA is chosen over ECDSA because libssh2 prefers ECDSA to Ed25519. A client that has pinned the fingerprint of
    the first key would be shown the second, and would refuse it.
    """
    first = host_key(folders.host_key)
    if first.algorithm == b"ssh-rsa":  # the operator's own, and a server can offer only one key of a kind
        return [first]
    path = folders.host_key.with_name("host_key_rsa")
    second = host_key(path, "rsa")
    if second.algorithm != b"ssh-rsa":
        raise InputError(f"{path}: is not an RSA key; {_remedy(path, 'rsa')}")
    return [first, second]


def host_key(path: Path, kind: Literal["ed25519", "rsa"] = "ed25519") -> asyncssh.SSHKey:
    """Read one of a home's host keys. It is made, with its public half beside it, only if the home never had it.

    Participants have pinned the key, so one that is missing, damaged or changed is an error.
    """
    folders = Folders(path.parents[1])
    public = path.with_suffix(".pub")
    # This marker says that the key was made. It is in the inbox so that it outlasts the loss of the keys' whole folder,
    # and so that the SFTP container can see it.
    marker = folders.inbox / f".{path.name}.made"
    if not os.path.lexists(path):
        # A home that is older than the markers has had its first key if it has a folder of uploads.
        has_served = path == folders.host_key and folders.uploads.exists()
        if marker.exists() or public.exists() or has_served:
            raise InputError(f"{path}: is missing; {_remedy(path, kind)}")
        _make_key(path, kind)
    try:
        key = asyncssh.read_private_key(path)
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be used ({reason}); {_remedy(path, kind)}") from None
    line = line_of(key).encode()
    if not public.exists():
        write_atomically(public, line + b"\n")
    elif public.read_bytes().split()[:2] != line.split():
        raise InputError(
            f"{path}: does not match {public.name}, so one of them is damaged or was replaced; restore both from a "
            f"backup. If you replaced the key yourself, remove {public.name}"
        )
    if not marker.exists():  # written last, so that a crash cannot leave a marker for a key that was never made
        write_atomically(marker, b"")
    return key


def _remedy(path: Path, kind: str) -> str:
    return (
        f"restore it from a backup. Or make a new one with `ssh-keygen -t {kind} -N '' -f {shlex.quote(str(path))}`, "
        f"and give every participant the new {path.name}.pub"
    )


def _make_key(path: Path, kind: str) -> None:
    """Generate a key. It is synced and then linked into place, so it is never partial and never replaces another."""
    if kind == "rsa":
        key = asyncssh.generate_private_key("ssh-rsa", key_size=_HOST_RSA_BITS)
    else:
        key = asyncssh.generate_private_key("ssh-ed25519")
    draft = path.with_name(f".{os.getpid()}.part")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as stream:
        stream.write(key.export_private_key())
        stream.flush()
        os.fsync(stream.fileno())
    with suppress(FileExistsError):  # another process was first
        path.hardlink_to(draft)
    draft.unlink()
    sync_folder(path.parent)


def key_pairs(keys: list[asyncssh.SSHKey]) -> list[asyncssh.SSHKeyPair]:
    """Prepare `host_keys` for asyncssh, with a pair for each of the RSA key's signatures. SHA-1 is not offered.

    asyncssh stores a connection's choice of signature in the pair. If one pair served them all, two clients that
    connect together could each be sent the other's choice.
    """
    first, *rsa_keys = keys
    pairs = list(asyncssh.load_keypairs([first]))
    for key in rsa_keys:
        for signature in (b"rsa-sha2-512", b"rsa-sha2-256"):
            [pair] = asyncssh.load_keypairs([key])
            pair.host_key_algorithms = [signature]
            pairs.append(pair)
    return pairs
