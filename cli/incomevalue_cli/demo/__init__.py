"""This package has the demo and its samples."""
