"""Carriers' in-force feeds, in our own columns or through a layout."""
