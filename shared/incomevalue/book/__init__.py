"""A carrier's feed becomes a checked book, and then values or PVF files."""
