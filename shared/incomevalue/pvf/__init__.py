"""NSCC Positions and Valuations records: PVF, PFF and PNF."""
