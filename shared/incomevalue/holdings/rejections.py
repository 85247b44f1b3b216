"""This module keeps track of the contracts in received files that NSCC, the clearing house, has rejected."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import polars as pl

from incomevalue.files.source import Source
from incomevalue.pvf.details import DetailsReader
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.read import Positions, read_positions
from incomevalue.pvf.record_layouts import CONTRACT_ID
from incomevalue.pvf.scan import Chunk, Problem
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import REJECTS

_COLUMNS = pl.Schema({**REJECTS, **dict.fromkeys(("file", "carrier", "distributor"), pl.String())})


class Rejection(NamedTuple):
    """Names one contract that NSCC has rejected. Its parties and its id are None if the file does not give them."""

    file: str
    problem: Problem
    carrier: str | None
    distributor: str | None
    contract_id: str | None
    nscc_code: str

    def __str__(self) -> str:
        return f"{self.file}, {self.problem}"


def read_with_rejections(
    source: Source, profile: Profile, details: DetailsReader, on_chunk: Callable[[Chunk], None] | None = None
) -> tuple[Positions, list[Rejection]]:
    """Read a file as `read_positions` does, and also return which contracts NSCC has rejected, in the file's order."""
    rejected_by_line: dict[int, list[str]] = {}

    def collect(chunk: Chunk) -> None:
        rejected = chunk.contracts.drop_nulls("reject_code")
        for line, *fields in rejected.select(
            "line", "carrier", "distributor", CONTRACT_ID.read(), "reject_code"
        ).rows():
            rejected_by_line[line] = fields
        if on_chunk:
            on_chunk(chunk)

    positions = read_positions(source, profile, details=details, also=collect)
    rejections = [Rejection(source.name, problem, *rejected_by_line[problem.line]) for problem in positions.rejected]
    return positions, rejections


def as_rejects(rejections: Iterable[Rejection]) -> pl.DataFrame:
    """Return a frame with the columns of any list of rejects, and then `file`, `carrier` and `distributor`."""
    rows = [
        {
            "line": rejection.problem.line,
            "contract_id": rejection.contract_id,
            "column": "reject_code",
            "value": rejection.nscc_code,
            "reason": rejection.problem.problem,
            "code": RejectCode.REJECTED_BY_NSCC.value,
            "file": rejection.file,
            "carrier": rejection.carrier,
            "distributor": rejection.distributor,
        }
        for rejection in rejections
    ]
    return pl.DataFrame(rows, _COLUMNS)
