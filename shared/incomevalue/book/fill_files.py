"""From a valued book to its files: the one path, for a run and for `pvf write` alike."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from incomevalue.files.parallel import in_parallel
from incomevalue.pvf.limits import deliverable
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.write import Encoded, OutFile, encode
from incomevalue.rejects import Sifted

#: Files that are synced at once. Each mostly waits, and a disk takes several together nearly as quickly as one.
SYNCS = 16


def fill_files(
    files: Sequence[OutFile], profile: Profile, valued_part: Callable[[int], Sifted], parts: Iterable[int]
) -> Iterator[Sifted]:
    """Add each part to its carriers' and distributors' files, in order, and yield what went in and what could not.

    Files of one kind are encoded together if they share the very same `only`.
    """
    alike = defaultdict[tuple[str, int], list[OutFile]](list)
    for file in files:
        alike[file.kind, id(file.only)].append(file)

    def encode_part(part: int) -> tuple[Sifted, list[tuple[OutFile, Encoded]]]:
        valued, rejects = deliverable(valued_part(part), profile)
        return Sifted(valued, rejects), [found for some in alike.values() for found in _encoded(some, valued)]

    for written, encoded in in_parallel(encode_part, parts):
        for file, records in encoded:
            file.append(records)
        yield written


def _encoded(files: list[OutFile], valued: pl.DataFrame) -> list[tuple[OutFile, Encoded]]:
    by_parties, first = {(file.carrier, file.distributor): file for file in files}, files[0]
    rows = valued.filter(pl.col("distributor").is_in({file.distributor for file in files}))
    rows = rows if first.only is None else rows.filter(first.only)
    encoded = encode(rows, first.profile, first.on, values_only=first.kind == "pff")
    return [(by_parties[parties], records) for parties, records in encoded.items()]
