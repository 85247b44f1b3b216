"""This package shows results on the terminal."""
