"""A valued book goes into its files by this one path, for the gateway's runs and for the library alike."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from incomevalue.files.parallel import in_parallel
from incomevalue.pvf.limits import deliverable
from incomevalue.pvf.profile import Profile
from incomevalue.pvf.write import Encoded, OutFile, encode
from incomevalue.rejects import Sifted

#: How many files are synced at once. A disk takes several together nearly as quickly as one.
SYNCS = 16


def fill_files(
    files: Sequence[OutFile], profile: Profile, valued_part: Callable[[int], Sifted], parts: Iterable[int]
) -> Iterator[Sifted]:
    """Add each part to its carriers' and distributors' files, in order. Yield what went in, and what could not.

    Files of one kind are encoded together if they share the very same `only`.
    """
    groups = defaultdict[tuple[str, int], list[OutFile]](list)
    for file in files:
        groups[file.kind, id(file.only)].append(file)

    def encode_part(part: int) -> tuple[Sifted, list[tuple[OutFile, Encoded]]]:
        valued, rejects = deliverable(valued_part(part), profile)
        encoded = []
        for group in groups.values():
            encoded += _encode_group(group, valued)
        return Sifted(valued, rejects), encoded

    for outcome, encoded in in_parallel(encode_part, parts):
        for file, records in encoded:
            file.append(records)
        yield outcome


def _encode_group(files: list[OutFile], valued: pl.DataFrame) -> list[tuple[OutFile, Encoded]]:
    """Encode the contracts of files that differ only in their parties, and pair each file with its records."""
    first = files[0]
    rows = valued.filter(pl.col("distributor").is_in({file.distributor for file in files}))
    if first.only is not None:
        rows = rows.filter(first.only)
    encoded = encode(rows, first.profile, first.on, values_only=first.kind == "pff")
    by_parties = {(file.carrier, file.distributor): file for file in files}
    return [(by_parties[parties], records) for parties, records in encoded.items()]
