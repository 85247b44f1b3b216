"""Limits how much a file may hold, so that reading a small one cannot take much memory.

A file can say in a few bytes that a text, a row or an empty cell stands a million times. So a reader counts what the
file comes to before it makes any of that, and makes a part at a time.
"""

from incomevalue.errors import (
    FormatError,
)

MB = 2**20
#: The most columns that a table may have. A price index with a column for each month since 1913 has about 1,400.
MAX_COLUMNS = 2048
#: The longest text of a cell. No cell on a line of legal length has more, and a spreadsheet's cell has half as many.
MAX_CELL_CHARACTERS = 65_536
#: The rows and the text that any file may hold, however small it is.
FREE_ROWS = 2_000_000
FREE_TEXT_BYTES = 128 * MB
#: The rows and the text that a larger file may hold for each of its bytes.
ROWS_PER_BYTE = 2
TEXT_PER_BYTE = 100
#: The most rows and cells that one chunk may have.
_CHUNK_ROWS = 250_000
_CHUNK_CELLS = 4_000_000


def rows_at_a_time(width: int) -> int:
    """Return how many rows a chunk of this many columns may have."""
    return min(_CHUNK_ROWS, _CHUNK_CELLS // max(width, 1))


def check_columns(place: str, count: int) -> None:
    """Refuse a table that has too many columns. `place` begins the message."""
    if count > MAX_COLUMNS:
        raise FormatError(
            f"{place}: has {count:,} columns, more than the limit of {MAX_COLUMNS:,}; remove those that are not needed"
        )


def check_cell(place: str, characters: int) -> None:
    """Refuse a cell that is too long. `place` begins the message."""
    if characters > MAX_CELL_CHARACTERS:
        raise FormatError(
            f"{place}: has a text of {characters:,} characters, more than the limit of {MAX_CELL_CHARACTERS:,} "
            "for a cell; shorten it"
        )


class SizeBudget:
    """Counts what one reading of a file has come to, and refuses the file once that is too much for its size."""

    def __init__(self, file_bytes: int) -> None:
        self._file_bytes = file_bytes
        self._rows = 0
        self._text_bytes = 0

    def add_rows(self, place: str, count: int, what: str = "rows") -> None:
        """Count rows, or other things that each take as much memory."""
        self._rows += count
        limit = max(FREE_ROWS, ROWS_PER_BYTE * self._file_bytes)
        if self._rows > limit:
            raise FormatError(
                f"{place}: comes to more than the limit of {limit:,} {what} for a file of its size; "
                "remove those that are empty or repeated, or split the file"
            )

    def add_cells(self, place: str, count: int, text_bytes: int = 0) -> None:
        """Count cells as a CSV would hold them: each takes its text and a separator, even if it is empty."""
        self._text_bytes += count + text_bytes
        limit = max(FREE_TEXT_BYTES, TEXT_PER_BYTE * self._file_bytes)
        if self._text_bytes > limit:
            raise FormatError(
                f"{place}: with every cell written out, comes to more than the limit of {limit // MB:,} MB for a file "
                "of its size; remove the columns that are empty, or that repeat a long text"
            )
