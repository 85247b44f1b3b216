"""This module finds the received files among the files and folders that a user names."""

from collections.abc import Iterator
from pathlib import Path

from incomevalue.defaults import UNFINISHED_ENDINGS
from incomevalue.errors import FormatError
from incomevalue.files.source import Source
from incomevalue.pvf.lines import is_pvf

_PVF_ENDINGS = (".pvf", ".pff", ".pnf")
#: The most files that a note names.
_MOST_NAMED = 5


def files_at(path: Path) -> Iterator[Path]:
    """Yield the path itself or, if it is a folder, the files in it and in its subfolders.

    Hidden files are left out, since they are still being written. A link to a folder is yielded, and not followed.
    """
    if not path.is_dir():
        yield path
        return
    for entry in sorted(path.rglob("*")):
        is_hidden = any(part.startswith(".") for part in entry.relative_to(path).parts)
        is_subfolder = entry.is_dir() and not entry.is_symlink()
        if not is_hidden and not is_subfolder:
            yield entry


def pvf_files(paths: list[Path]) -> tuple[list[Path], list[str]]:
    """Return each PVF, PFF and PNF once, and a note of what else the folders hold.

    A file that the user names is always taken, whatever it holds.
    """
    files: dict[Path, Path] = {}
    skipped = []
    for path in paths:
        is_folder = path.is_dir()
        for file in files_at(path):
            if is_folder and not _looks_like_a_pvf(file):
                skipped.append(file.name)
            else:
                files[file.resolve()] = file
    if not files:
        raise FormatError(f"{', '.join(map(str, paths))}: has no PVF, PFF or PNF")
    notes = [_describe_skipped(skipped)] if skipped else []
    return list(files.values()), notes


def _looks_like_a_pvf(path: Path) -> bool:
    """Take a file that is named like a PVF to be one, so that a damaged one is refused rather than skipped."""
    ending = path.suffix.lower()
    if ending in UNFINISHED_ENDINGS:
        return False
    return ending in _PVF_ENDINGS or (path.is_file() and is_pvf(Source.at(path)))


def _describe_skipped(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        listed += f" and {len(names) - _MOST_NAMED:,} more"
    return f"not read, being unfinished, a link to a folder or no PVF: {listed}"
