"""What kind of disk a folder is on."""

from contextlib import suppress
from pathlib import Path

_NETWORKED = ("nfs", "cifs", "smb", "9p", "ceph", "lustre", "afs", "gpfs", "virtiofs", "vboxsf", "fuse.")


def disk_warnings(home: Path) -> list[str]:
    kind = network_file_system(home / "state")
    return [
        f"the home is on a network file system ({kind}), where SQLite and locks are not safe; use a local disk"
    ] * bool(kind)


def network_file_system(folder: Path, mounts: Path = Path("/proc/self/mounts")) -> str | None:
    """Its type, if another machine can write to the folder. Only Linux tells."""
    with suppress(OSError):
        table = [line.split() for line in mounts.read_text(errors="replace").splitlines()]
        kinds = {Path(place.replace("\\040", " ")): kind for _, place, kind, *_ in table}
        real = folder.resolve()
        kind = next((kinds[place] for place in (real, *real.parents) if place in kinds), "")
        return kind if kind.startswith(_NETWORKED) else None
    return None
