"""Mortality, curves, contracts and their value. Pure: no files, no Redis."""
