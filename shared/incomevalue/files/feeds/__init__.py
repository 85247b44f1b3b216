"""Reads carriers' in-force feeds, in our own columns or through a layout.

"Our" columns are those of `actuarial.contracts.COLUMNS`, and they go by name. A carrier's own columns go by header.
A column's "place" is its position in the file, as text, which is also its name in a chunk of rows.
"""
