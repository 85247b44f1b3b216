"""Participants' public keys, and the server's own."""

import os
from contextlib import suppress
from pathlib import Path

import asyncssh

from incomevalue.errors import InputError
from incomevalue.files.feeds.layout import small_text
from incomevalue.files.output import sync_folder, write_whole

_LEAST_RSA_BITS = 2048


def public_keys(path: Path) -> list[str]:
    """From a .pub file, a list of such lines, or a key in the SSH2 form that some programs export."""
    text = small_text(path).replace("\r\n", "\n").strip()
    if "PRIVATE KEY" in text or text.startswith("PuTTY-User-Key-File"):
        raise InputError(f"{path}: is a private key, which its owner must keep; give the public one, as in KEY.pub")
    pieces = [text] if text.startswith("----") else text.splitlines()
    keys = [
        _as_line(piece.strip(), f"{path}, line {number}")
        for number, piece in enumerate(pieces, 1)
        if piece.strip() and not piece.lstrip().startswith("#")
    ]
    if not keys:
        raise InputError(f"{path}: has no key")
    return keys


def _as_line(text: str, place: str) -> str:
    try:
        if text.count("BEGIN ") > 1:
            raise InputError(f"{place}: has several keys in this form; give each a file of its own")
        key = asyncssh.import_public_key(text + "\n")
    except asyncssh.KeyImportError:
        raise InputError(f"{place}: is not an SSH public key, such as `ssh-ed25519 AAAA...`") from None
    if key.algorithm == b"ssh-dss" or (key.algorithm == b"ssh-rsa" and key.pyca_key.key_size < _LEAST_RSA_BITS):  # type: ignore[union-attr]
        raise InputError(f"{place}: is too weak a key; `ssh-keygen -t ed25519` makes a good one")
    return line_of(key)


def line_of(key: asyncssh.SSHKey) -> str:
    """Without its comment."""
    return " ".join(key.export_public_key().decode(errors="replace").split()[:2])


def fingerprint(line: str) -> str:
    return asyncssh.import_public_key(line).get_fingerprint()


def host_key(path: Path) -> asyncssh.SSHKey:
    """Made the first time that it is asked for, with its public half beside it."""
    if not path.exists():
        made = path.with_name(f".{os.getpid()}.part")
        with open(made, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as stream:
            stream.write(asyncssh.generate_private_key("ssh-ed25519").export_private_key())
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(FileExistsError):  # another process was first
            path.hardlink_to(made)
        made.unlink()
        sync_folder(path.parent)
    try:
        key = asyncssh.read_private_key(path)
    except asyncssh.KeyImportError as error:
        raise InputError(f"{path}: cannot be used ({error}); restore it, or remove it to have a new one made") from None
    write_whole(path.with_suffix(".pub"), line_of(key).encode() + b"\n")
    return key
