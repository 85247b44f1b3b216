"""Quote panels, the curve fit, the indices and inflation. Pure: no files, no Redis."""
