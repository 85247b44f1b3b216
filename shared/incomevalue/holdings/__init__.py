"""This package works out what a broker-dealer holds, from the files that it has received."""
