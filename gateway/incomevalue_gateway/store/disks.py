"""These checks tell whether a folder's disk is local, and whether it has room."""

import os
from contextlib import suppress
from pathlib import Path

#: The beginnings of the names of file systems that another machine may write to.
_NETWORKED = ("nfs", "cifs", "smb", "9p", "ceph", "lustre", "afs", "gpfs", "virtiofs", "vboxsf", "fuse.")
#: A disk with less room than this is as good as full: one run of a modest book writes more.
_MIN_FREE_BYTES = 50 * 10**6
_MIN_FREE_FILES = 100


def disk_warnings(home: Path) -> list[str]:
    """Return a sentence for each full disk of a home, and one if the home is on a network file system."""
    warnings = full_disks_of_home(home)
    if kind := network_file_system(home / "state"):
        warnings.append(
            f"the home is on a network file system ({kind}), where SQLite and locks are not safe; use a local disk"
        )
    return warnings


def full_disks_of_home(home: Path) -> list[str]:
    """Return a sentence for each full disk of a home. Its inbox and its outbox may each be on a disk of their own."""
    return full_disks(home / "state", home / "outbox", home / "inbox")


def full_disks(*folders: Path) -> list[str]:
    """Return a sentence for each disk of these folders that is full, or nearly."""
    by_device: dict[int, str] = {}
    for folder in folders:
        with suppress(OSError):
            disk = os.statvfs(folder)
            device = folder.stat().st_dev
            free_bytes = disk.f_bavail * disk.f_frsize
            # Some file systems count neither blocks nor files, and give zero as the total.
            if disk.f_blocks and free_bytes < _MIN_FREE_BYTES:
                left = f"{free_bytes // 10**6} MB"
            elif disk.f_files and disk.f_favail < _MIN_FREE_FILES:
                left = f"room for {disk.f_favail} more files"
            else:
                continue
            by_device.setdefault(device, f"the disk of {folder} is full or nearly full: it has {left} left; make room")
    return list(by_device.values())


def network_file_system(folder: Path, mounts: Path = Path("/proc/self/mounts")) -> str | None:
    """Return the type of a folder's file system, if another machine can write to it. Only Linux can tell."""
    with suppress(OSError):
        kinds = {}
        for line in mounts.read_text(errors="replace").splitlines():
            _device, mount_point, kind, *_options = line.split()
            kinds[Path(mount_point.replace("\\040", " "))] = kind
        resolved = folder.resolve()
        for path in (resolved, *resolved.parents):
            if path in kinds:
                return kinds[path] if kinds[path].startswith(_NETWORKED) else None
    return None
