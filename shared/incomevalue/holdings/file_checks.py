"""This module checks received files, for the command `pvf check` and the function `check_pvf`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from incomevalue.errors import InputError
from incomevalue.holdings.listener import Listener
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.read import check_file
from incomevalue.pvf.scan import MAX_PROBLEMS, Problem


@dataclass(frozen=True)
class FileCheck:
    """Holds what the check of one file found."""

    name: str
    #: The number of contracts, and the number of those that have an Income Value.
    contracts: int = 0
    valued: int = 0
    #: The first MOST_PROBLEMS faults, in the order of their lines.
    problems: list[Problem] = field(default_factory=list)
    #: The codes that the profile lacks, unless the check was strict and counted them as problems.
    warnings: list[Problem] = field(default_factory=list)
    #: The error that stopped the check, if the file cannot be read at all.
    error: InputError | None = None

    @property
    def is_sound(self) -> bool:
        return not self.problems and self.error is None


def check_files(files: list[Path], profile: Profile, listener: Listener, *, strict: bool) -> Iterator[FileCheck]:
    """Check each file in turn. One that cannot be read does not stop the rest."""
    for path in files:
        try:
            yield _check(path, profile, listener, strict=strict)
        except InputError as error:
            yield FileCheck(path.name, error=error)


def _check(path: Path, profile: Profile, listener: Listener, *, strict: bool) -> FileCheck:
    with listener.reading([path]) as (source,):
        file = check_file(source, profile)
    problems = [*file.problems, *file.rejected]
    warnings = []
    if strict:
        problems += file.unknown
    else:
        warnings += file.unknown
    valued = file.contracts["income_value"].count()
    return FileCheck(path.name, file.contracts.height, valued, sorted(problems)[:MAX_PROBLEMS], warnings)
