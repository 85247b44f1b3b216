"""Turns quotes and government yields into the curve, the indices and implied mortality. It does no I/O."""
