"""A carrier's feed becomes a checked book, and then values or PVF files. The gateway and the library share this code."""
