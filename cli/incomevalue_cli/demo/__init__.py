"""The demo and its samples."""
