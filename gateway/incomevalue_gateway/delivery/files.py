"""From a valued book to its files: the one path, for a run and for `pvf write` alike."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from incomevalue.files.ahead import two_at_a_time
from incomevalue.rejects import Sifted
from incomevalue_gateway.pvf.fits import deliverable
from incomevalue_gateway.pvf.profile import Profile
from incomevalue_gateway.pvf.write import Encoded, OutFile

PARTIES = ["carrier", "distributor"]


def fill_files(
    files: Mapping[tuple[str, str], Sequence[OutFile]],
    profile: Profile,
    valued_part: Callable[[int], Sifted],
    parts: Iterable[int],
) -> Iterator[Sifted]:
    """Add each part to its carriers' and distributors' files, in order, and yield what went in and what could not."""

    def encode(part: int) -> tuple[Sifted, list[Encoded]]:
        valued, rejects = deliverable(valued_part(part), profile)
        encoded = [
            file.encode(rows if file.only is None else rows.filter(file.only))
            for (carrier, distributor), rows in valued.partition_by(PARTIES, as_dict=True).items()
            for file in files[carrier, distributor]
        ]
        return Sifted(valued, rejects), encoded

    for written, encoded in two_at_a_time(encode, parts):
        for records in encoded:
            records.append()
        yield written
