"""People's files in, typed frames out."""
