"""This package writes, reads and checks NSCC's Positions and Valuations files: the PVF, the PFF and the PNF.

Start with `record_layouts.py`, which is the table of records and fields, and `profile.toml`, which has their codes.
`write.py` writes files, `read.py` reads and checks their values, and `feed.py` reads one as a carrier's feed.
"""
